package main

import (
	"math"
	"slices"
	"time"

	"github.com/tppnet/tppnet/emu/traffic"
	"github.com/tppnet/tppnet/experiments/internal/experiment"
	"github.com/tppnet/tppnet/topo"
)

// A leg is one direction of a link, at the best that it ever is. A trace counts with its mean.
type leg struct {
	rate  topo.Rate // zero is unlimited
	delay time.Duration
}

// time returns how many nanoseconds it takes to put so many bytes on the link.
func (l leg) time(bytes float64) float64 {
	if l.rate == 0 {
		return 0
	}
	return bytes * 8 * float64(time.Second) / float64(l.rate)
}

func bestLeg(l *topo.Link, reverse bool) leg {
	shapes := experiment.Shapes(*l)
	if reverse {
		shapes = shapes[1:]
	}
	best := leg{shapes[0].MeanRate(), shapes[0].Delay}
	for i := 0; i < len(shapes); i += 2 {
		shape := shapes[i]
		if rate := shape.MeanRate(); best.rate != 0 && (rate == 0 || rate > best.rate) {
			best.rate = rate
		}
		best.delay = min(best.delay, max(shape.Delay-shape.Jitter, 0))
	}
	return best
}

// An exit is a link, seen from one of its nodes.
type exit struct {
	to      string
	link    int
	reverse bool
}

// A pathFinder works out the least time in which a flow can complete.
type pathFinder struct {
	top   *topo.Topology
	paths *topo.Paths
	hosts map[string]*topo.Host
	exits map[string][]exit
	// uniform says that all links between switches are alike, and so are all shortest paths.
	uniform bool
	known   map[[2]string][][]leg

	// Of the flows so far: the longest round trip of a full frame and its ACK, and the
	// most by which one may beat its ideal time.
	roundTrip, tolerance time.Duration
}

func newPathFinder(top *topo.Topology) *pathFinder {
	p := &pathFinder{top: top, paths: top.Paths(nil), hosts: map[string]*topo.Host{}, exits: map[string][]exit{}, known: map[[2]string][][]leg{}}
	for i := range top.Hosts {
		p.hosts[top.Hosts[i].Name] = &top.Hosts[i]
	}
	inner := map[leg]bool{}
	for i := range top.Links {
		l := &top.Links[i]
		p.exits[l.A.Node] = append(p.exits[l.A.Node], exit{l.B.Node, i, false})
		p.exits[l.B.Node] = append(p.exits[l.B.Node], exit{l.A.Node, i, true})
		if p.hosts[l.A.Node] == nil && p.hosts[l.B.Node] == nil {
			inner[bestLeg(l, false)], inner[bestLeg(l, true)] = true, true
		}
	}
	p.uniform = len(inner) <= 1
	for name := range p.hosts {
		p.uniform = p.uniform && len(p.exits[name]) <= 1
	}
	return p
}

// accessRate returns the rate of which a load is a share: that of the slowest of the hosts'
// links, or in an incast of the last host's. If those are unlimited, it is that of the
// slowest link of all.
func (p *pathFinder) accessRate(hosts []string, incast bool) (slowest topo.Rate) {
	consider := func(shapes ...topo.Shape) {
		for _, s := range shapes {
			if rate := s.MeanRate(); rate > 0 && (slowest == 0 || rate < slowest) {
				slowest = rate
			}
		}
	}
	if incast {
		hosts = hosts[len(hosts)-1:]
	}
	for _, name := range hosts {
		e := p.exits[name][0]
		out, in := p.top.Links[e.link].Forward, p.top.Links[e.link].Reverse
		if e.reverse {
			out, in = in, out
		}
		consider(in)
		if !incast {
			consider(out)
		}
	}
	if slowest == 0 {
		for _, l := range p.top.Links {
			consider(l.Forward, l.Reverse)
		}
	}
	return slowest
}

// mostRoutes bounds the search among a pair's shortest paths.
const mostRoutes = 1024

// routes returns the shortest paths between two hosts that differ in rates or delays.
func (p *pathFinder) routes(src, dst string) [][]leg {
	routes, ok := p.known[[2]string{src, dst}]
	if ok {
		return routes
	}
	seen := 0
	for hops := range p.paths.Routes(src, dst) {
		route := make([]leg, len(hops))
		for i, h := range hops {
			route[i] = bestLeg(&p.top.Links[h.Link], h.Reverse)
		}
		if !slices.ContainsFunc(routes, func(other []leg) bool { return slices.Equal(route, other) }) {
			routes = append(routes, route)
		}
		seen++
		if p.uniform || seen == mostRoutes {
			break
		}
	}
	if routes == nil {
		routes = p.throughHosts(src, dst)
	}
	p.known[[2]string{src, dst}] = routes
	return routes
}

// throughHosts returns a path with the fewest links, on which hosts may be routers.
func (p *pathFinder) throughHosts(src, dst string) [][]leg {
	reached := map[string][]leg{src: nil}
	for queue := []string{src}; len(queue) > 0; queue = queue[1:] {
		for _, e := range p.exits[queue[0]] {
			if _, ok := reached[e.to]; ok {
				continue
			}
			reached[e.to] = append(slices.Clone(reached[queue[0]]), bestLeg(&p.top.Links[e.link], e.reverse))
			if e.to == dst {
				return [][]leg{reached[dst]}
			}
			queue = append(queue, e.to)
		}
	}
	return nil
}

// framing is the size of a connection's frames, in bytes.
type framing struct{ syn, header, full float64 }

func framingOf(src, dst *topo.Host) framing {
	const ethernet, bare, timestamps, mssOption, synOptions = 14, 54, 12, 4, 20
	isOff := func(option string) bool {
		return src.Sysctls["net.ipv4."+option] == "0" || dst.Sysctls["net.ipv4."+option] == "0"
	}
	f := framing{syn: bare + synOptions, header: bare + timestamps, full: float64(ethernet + min(src.MTU, dst.MTU))}
	if isOff("tcp_timestamps") {
		f.header = bare
	}
	if isOff("tcp_timestamps") || isOff("tcp_window_scaling") {
		f.syn = bare + mssOption
	}
	return f
}

// leastIdeal stands in where a path has neither a rate nor a delay.
const leastIdeal = time.Microsecond

// ideal returns a flow's completion time if it had its best path to itself, and sent at the
// path's rate as soon as the handshake allows. It is zero if there is no path.
func (p *pathFinder) ideal(f traffic.TCPFlow) time.Duration {
	there, back := p.routes(f.Src, f.Dst), p.routes(f.Dst, f.Src)
	if there == nil || back == nil {
		return 0
	}
	frames := framingOf(p.hosts[f.Src], p.hosts[f.Dst])
	least := func(routes [][]leg, time func([]leg) float64) float64 {
		best := math.Inf(1)
		for _, route := range routes {
			best = min(best, time(route))
		}
		return best
	}
	total := least(back, func(route []leg) float64 { return latency(route, frames.syn) })
	total += least(there, func(route []leg) float64 { return latency(route, frames.syn) + frames.transfer(route, f.Bytes) })

	p.roundTrip = max(p.roundTrip, time.Duration(latency(there[0], frames.full)+latency(back[0], frames.header)))
	// The handshake's ACK may be lost and out of the way, and the clock has whole nanoseconds
	// at each link on the three ways across.
	rounding := time.Duration(3*len(there[0]) + 1)
	p.tolerance = max(p.tolerance, time.Duration(latency(there[0], frames.header)-latency(there[0], 0))+rounding)
	if total < 1 {
		return leastIdeal
	}
	return time.Duration(math.Round(min(total, 1<<62)))
}

// latency returns the nanoseconds that a single frame takes.
func latency(route []leg, bytes float64) (total float64) {
	for _, l := range route {
		total += l.time(bytes) + float64(l.delay)
	}
	return total
}

// transfer returns the nanoseconds from the handshake's last ACK until a flow's last frame
// has arrived. Each link stores and forwards.
func (f framing) transfer(route []leg, bytes int64) float64 {
	mss := int64(f.full - f.header)
	fullFrames := float64((bytes - 1) / mss)
	lastLen := float64((bytes-1)%mss+1) + f.header
	// When the ACK, the first and the last full frame, and the very last have left a link.
	var ack, firstFull, lastFull, last float64
	for _, l := range route {
		ack += l.time(f.header)
		if fullFrames > 0 {
			firstFull = max(firstFull, ack) + l.time(f.full)
			lastFull = max(lastFull+l.time(f.full), firstFull+(fullFrames-1)*l.time(f.full))
		}
		last = max(last, lastFull, ack) + l.time(lastLen)
	}
	return last + latency(route, 0)
}
