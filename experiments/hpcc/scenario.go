package main

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"time"

	"github.com/tppnet/tppnet/experiments/internal/experiment"
	"github.com/tppnet/tppnet/topo"
)

const (
	fullFrame       = 1514 // bytes
	defaultDuration = 40 * time.Millisecond
	// HPCC moves its rate once a round, which is a round trip or so many frames.
	roundFrames = 100
	// A phase lasts defaultRounds, and needs minRounds for flows to become fair.
	defaultRounds, minRounds = 3000, 2000
	// mostTurns is how many flows join and leave.
	mostTurns = 4
)

// A scenario is some senders whose bottleneck is the link into one receiver.
type scenario struct {
	receiver        string
	fanIn, markFrom int

	senders    []string
	bottleneck topo.Hop
	rtt        time.Duration // the longest
}

func (s *scenario) prepare(r *experiment.Run) error {
	top := r.Topology
	switch {
	case s.fanIn < 2:
		return fmt.Errorf("-senders %d is too few to share a link; give 2 or more", s.fanIn)
	case s.markFrom < 0:
		return fmt.Errorf("-mark %d is below zero; give a number of packets, such as 65", s.markFrom)
	case len(top.Hosts) < 3:
		return errors.New("the topology needs three hosts or more: a receiver and two senders")
	case s.receiver == "":
		s.receiver = top.Hosts[0].Name
	}
	if err := experiment.RefuseTraces(top, "the expected queues and shares are those of a steady bottleneck"); err != nil {
		return err
	}
	to := top.Host(s.receiver)
	if to == nil {
		return fmt.Errorf("-to %s: there is no such host; name one such as %s", s.receiver, top.Hosts[0].Name)
	}
	s.receiver = to.Name
	paths := top.Paths(nil)
	for _, h := range top.Hosts {
		if h.Name == s.receiver || len(s.senders) == s.fanIn {
			continue
		}
		route, err := experiment.Route(top, paths, h.Name, s.receiver)
		if err == nil {
			err = s.addSender(h, route)
		}
		if err != nil {
			return err
		}
	}
	round := max(s.rtt, s.rate().TimeFor(roundFrames*fullFrame))
	if !r.Given("duration") && r.Given("topo") {
		r.Duration = (defaultRounds * round).Truncate(time.Millisecond) + time.Millisecond
	}
	if needed := (minRounds * round).Truncate(time.Millisecond) + time.Millisecond; r.Duration < needed {
		return fmt.Errorf("-duration %v is too short for flows to settle at %v with a round trip of %v; give at least %v", r.Duration, s.rate(), s.rtt, needed)
	}
	s.setMarking(top)
	return nil
}

func (s *scenario) rate() topo.Rate { return s.bottleneck.Shape.Rate }

func (s *scenario) addSender(h topo.Host, route []topo.Hop) error {
	last := route[len(route)-1]
	switch {
	case h.TPP == topo.AccessNone:
		return fmt.Errorf("%s has tpp: none, and HPCC sends TPPs; set tpp: read", h.Name)
	case len(route) == 1 || len(s.senders) > 0 && last.Link != s.bottleneck.Link:
		return fmt.Errorf("the senders must reach %s by one link from a switch; choose another receiver with -to", s.receiver)
	case last.Shape.Rate == 0:
		return fmt.Errorf("the link into %s has no rate; give it one, as with -link tc,bw=100000,delay=1us", s.receiver)
	}
	var rtt time.Duration
	for _, hop := range route {
		if rate := hop.Shape.Rate; rate > 0 && rate < last.Shape.Rate {
			return fmt.Errorf("the link into %s must be the bottleneck, but that from %v to %v is slower; choose another receiver with -to, or fewer -senders",
				s.receiver, hop.From, hop.To)
		}
		rtt += 2*hop.Shape.Delay + hop.Shape.Rate.TimeFor(fullFrame)
	}
	s.senders, s.bottleneck, s.rtt = append(s.senders, h.Name), last, max(s.rtt, rtt)
	return nil
}

// setMarking gives links DCTCP's threshold. HPCC's packets are not ECN-capable, and pass
// unmarked. The default is that of HPCC's paper, but no less than DCTCP's own paper has
// for 1 Gb/s, nor than the seventh of a round trip's bytes that it needs to fill a link.
func (s *scenario) setMarking(top *topo.Topology) {
	const bytesPerGbps, leastFrames = 3000, 20
	for i := range top.Links {
		for _, shape := range []*topo.Shape{&top.Links[i].Forward, &top.Links[i].Reverse} {
			if s.markFrom > 0 {
				shape.ECN = topo.Size{Packets: s.markFrom}
			} else if shape.ECN == (topo.Size{}) && shape.Rate > 0 {
				pipe := float64(shape.Rate) / 8 * s.rtt.Seconds()
				shape.ECN.Bytes = max(int(bytesPerGbps*shape.Rate/topo.Gbps), leastFrames*fullFrame, int(pipe/7))
			}
		}
	}
}

// setControl gives every host a congestion control, and a data centre's shortest timeout.
func setControl(top *topo.Topology, c control) {
	for i := range top.Hosts {
		sysctls := map[string]string{"net.ipv4.tcp_rto_min_us": "1000"}
		maps.Copy(sysctls, top.Hosts[i].Sysctls)
		if c == withDCTCP || top.Hosts[i].TPP != topo.AccessNone {
			sysctls["net.ipv4.tcp_congestion_control"] = string(c)
		}
		top.Hosts[i].Sysctls = sysctls
	}
}

// A workload is flows that always have data. A phase is cut into ticks, at which they
// start and stop, and are sampled.
type workload struct {
	name  string
	flows []flow
	// steps is how many equal parts the phase has, in each of which the same flows run.
	steps int
}

// ticks is a multiple of each number of steps.
const ticks = 420

// A flow runs from a delay after one tick, until another.
type flow struct {
	sender      string
	start, stop int
	delay       time.Duration
}

// incast starts all senders within a round trip.
func (s *scenario) incast(r *experiment.Run) workload {
	w, random := workload{name: "incast", steps: 1}, rand.New(rand.NewPCG(r.Seed, 0))
	for _, sender := range s.senders {
		w.flows = append(w.flows, flow{sender, 0, ticks, time.Duration(random.Float64() * float64(s.rtt))})
	}
	return w
}

// turns has a few senders join one by one, and leave in the same order.
func (s *scenario) turns(r *experiment.Run) workload {
	count := min(len(s.senders), mostTurns)
	w, random := workload{name: "turns", steps: 2*count - 1}, rand.New(rand.NewPCG(r.Seed, 1))
	step := ticks / w.steps
	for i, sender := range random.Perm(len(s.senders))[:count] {
		w.flows = append(w.flows, flow{sender: s.senders[sender], start: i * step, stop: (count + i) * step})
	}
	return w
}
