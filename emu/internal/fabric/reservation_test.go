package fabric

import (
	"encoding/binary"
	"math/rand/v2"
	"reflect"
	"testing"
	"time"

	"github.com/tppnet/tppnet/internal/packet"
	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/switch/tpp"
	"github.com/tppnet/tppnet/topo"
)

// A trainRun is one random network under random traffic, sent as GSO frames or as
// their packets.
type trainRun struct {
	*rig
	rng     *rand.Rand
	whole   bool
	bridged bool

	arrivals  map[string][]arrival
	snapshots []any
	inTrains  int // packets that reached their hosts in one
	marked    int
}

func newTrainRun(t *testing.T, seed uint64, whole bool) *trainRun {
	r := &trainRun{rng: rand.New(rand.NewPCG(seed, 1)), whole: whole, bridged: seed%4 == 3, arrivals: map[string][]arrival{}}
	top, _ := topo.Generate([]string{"linear,3,2", "fattree,4", "single,3"}[seed%3])
	common := r.shape()
	for i := range top.Links {
		l := &top.Links[i]
		l.Forward, l.Reverse = common, common
		if r.rng.IntN(3) == 0 {
			l.Forward, l.Reverse = r.shape(), r.shape()
		}
	}
	for i := range top.Switches {
		if r.bridged {
			top.Switches[i].Mode = topo.ModeBridge
		}
	}
	r.rig = newRig(t, top, Config{Seed: seed})
	r.shards[0].SetShortcuts(true)
	for i, sw := range r.Switches {
		if r.bridged {
			sw.sw.SetTree(0, tppswitch.Tree{ID: 1, Ports: r.top.Paths(func(int) bool { return false }).FloodPorts(i)})
		}
	}
	r.delivered = func(h *Host, f *packet.Frame) {
		var dues []time.Duration
		if f.IsTrain() {
			dues = f.Dues()
			r.inTrains += len(dues)
		}
		for i, s := range singlesOf(f) {
			if s.due = f.Meta().Due; dues != nil {
				s.due = dues[i]
			}
			r.arrivals[h.name] = append(r.arrivals[h.name], s)
			r.marked += int(f.Headers().TOS & 1)
		}
	}
	return r
}

func (r *trainRun) shape() topo.Shape {
	rng := r.rng
	s := topo.Shape{
		Rate:  []topo.Rate{0, topo.Gbps, 3333 * topo.Mbps, 10 * topo.Gbps, 10 * topo.Gbps, 40 * topo.Gbps}[rng.IntN(6)],
		Delay: []time.Duration{0, 1, 7 * time.Microsecond, 600 * time.Microsecond}[rng.IntN(4)],
		Queue: []topo.Size{{Packets: 1000}, {Packets: 1000}, {Packets: 60}, {Bytes: 90_000}, {Packets: 3}}[rng.IntN(5)],
		ECN:   []topo.Size{{}, {}, {Packets: 50}, {Bytes: 20_000}}[rng.IntN(4)],
	}
	if s.Rate > 0 && rng.IntN(2) == 0 {
		s.Delay = 0
	}
	return s
}

func (r *trainRun) envelope(from, to int) packet.Envelope {
	a, b := r.top.Hosts[from], r.top.Hosts[to]
	e := packet.Envelope{EthSrc: a.MAC, EthDst: b.MAC, Src: a.IP.Addr(), Dst: b.IP.Addr(), TOS: 2}
	if !r.bridged {
		_, e.EthDst = topo.Gateway()
	}
	return e
}

var depthProbe = tpp.MustAssemble("PUSH [Queue:QueueOccupancy]\nPUSH [Link:TX-Bytes]\nPUSH [Link:TX-Utilization]", tpp.Options{Hops: 6})

// disturb does one of the things that a reservation must give way to.
func (r *trainRun) disturb(at time.Duration, from, to int) {
	rng, hosts := r.rng, len(r.Hosts)
	if rng.IntN(2) == 0 {
		from = rng.IntN(hosts)
	}
	e := r.envelope(from, to)
	switch rng.IntN(6) {
	case 0:
		r.advance(at)
		for _, l := range r.Links {
			r.snapshots = append(r.snapshots, l.Stats())
		}
		r.EachSwitch(func(now time.Duration, sw *tppswitch.Switch) {
			r.snapshots = append(r.snapshots, sw.Stats(now), sw.Tables(now).Routes)
		})
	case 1:
		r.advance(at)
		_ = r.Links[rng.IntN(len(r.Links))].Reshape(func(s *[2]topo.Shape) { s[0], s[1] = r.shape(), r.shape() })
	case 2:
		e.TTL = uint8(1 + rng.IntN(4))
		fallthrough
	case 3:
		r.sendTCP(at, from, e, 7, make([]byte, 1+rng.IntN(3000)), 1000, r.whole)
	default:
		f := r.shards[0].Pool().NewUDP(e, 1, 2, nil)
		b, _ := depthProbe.MarshalBinary()
		v, _ := tpp.Parse(b)
		f.Stamp(v)
		f.Meta().Due = at
		r.Hosts[from].Transmit(1, f)
	}
}

func (r *trainRun) play() {
	rng, hosts := r.rng, len(r.Hosts)
	type flow struct{ from, to int }
	var flows []flow
	for at := time.Duration(0); at < 40*time.Millisecond; at += time.Duration(1 + rng.IntN(200_000)) {
		if len(flows) == 0 || rng.IntN(150) == 0 {
			flows = nil
			for range 1 + rng.IntN(3)/2 + rng.IntN(3)/2 {
				from := rng.IntN(hosts)
				flows = append(flows, flow{from, (from + 1 + rng.IntN(hosts-1)) % hosts})
			}
		}
		f, size := flows[rng.IntN(len(flows))], []int{1448, 1448, 100 + rng.IntN(1349)}[rng.IntN(3)]
		switch n := rng.IntN(100); {
		case n < 60:
			payload := make([]byte, 1+rng.IntN(44*size))
			for i := 0; i+2 <= len(payload); i += 50 {
				binary.BigEndian.PutUint16(payload[i:], uint16(rng.Uint32()))
			}
			r.sendTCP(at, f.from, r.envelope(f.from, f.to), uint16(rng.IntN(2)), payload, size, r.whole)
		case n < 95:
			r.sendTCP(at, f.to, r.envelope(f.to, f.from), 0, []byte{0}, size, false)
		default:
			r.disturb(at, f.from, f.to)
		}
		// A worker runs at any moment, and sometimes late.
		if rng.IntN(4) == 0 {
			r.advance(at)
		}
	}
	r.advance(time.Second)
	r.snapshots = append(r.snapshots, r.Drops())
}

// Nobody may be able to tell that packets have travelled as trains: neither their hosts,
// nor TPPs, nor whoever reads counters and queues at any moment.
func TestTrainsFareAsTheirPacketsWould(t *testing.T) {
	var inTrains, bridged, marked int
	var dropped uint64
	for seed := range uint64(48) {
		want, got := newTrainRun(t, seed, false), newTrainRun(t, seed, true)
		want.play()
		got.play()
		for host, arrivals := range want.arrivals {
			if i := firstDifference(got.arrivals[host], arrivals); i >= 0 {
				t.Fatalf("seed %d: arrival %d of %d at %s differs", seed, i, len(arrivals), host)
			}
		}
		if i := firstDifference(got.snapshots, want.snapshots); i >= 0 {
			t.Fatalf("seed %d: got %+v\nwant %+v", seed, got.snapshots[i], want.snapshots[i])
		}
		if s := got.shards[0]; s.Pool().Live() != 0 || len(s.reservations) != 0 || s.Next() != Never {
			t.Errorf("seed %d: %d frames and %d reservations are left", seed, s.Pool().Live(), len(s.reservations))
		}
		inTrains, marked, dropped = inTrains+got.inTrains, marked+got.marked, dropped+got.Drops()[tppswitch.DropQueueFull]
		if got.bridged {
			bridged += got.inTrains
		}
	}
	if inTrains < 20_000 || bridged < 2000 || marked < 2000 || dropped < 2000 {
		t.Errorf("only %d packets came in trains, %d of them over bridges; %d were marked and %d dropped", inTrains, bridged, marked, dropped)
	}
}

// firstDifference returns an index, or -1.
func firstDifference[T any](a, b []T) int {
	for i := range max(len(a), len(b)) {
		if i >= min(len(a), len(b)) || !reflect.DeepEqual(a[i], b[i]) {
			return i
		}
	}
	return -1
}

// Flows keep their trains while others pass the same switches by other ports, and get
// them back once one that shared a port has gone.
func TestTrainsGiveWayOnlyToSharedPorts(t *testing.T) {
	r := &trainRun{rig: newRig(t, parse(t, "{generate: 'linear,2,2', defaults: {link: {rate: 10Gbps, delay: 100us}}}"), Config{})}
	r.shards[0].SetShortcuts(true)
	var all, inTrains int
	r.delivered = func(_ *Host, f *packet.Frame) {
		packets, _ := f.Count()
		if all += packets; f.IsTrain() {
			inTrains += packets
		}
	}
	index := func(name string) int { return r.top.HostIndex(name) }
	a, b, c := index("h1s1"), index("h2s1"), index("h1s2")
	payload := make([]byte, 40*1448)
	share := func(d time.Duration, flows ...[2]int) float64 {
		all, inTrains = 0, 0
		for end := r.now + d; r.now < end; r.advance(r.now + 110*time.Microsecond) {
			for _, f := range flows {
				r.sendTCP(r.now, f[0], r.envelope(f[0], f[1]), 0, payload, 1448, true)
			}
		}
		return float64(inTrains) / float64(all)
	}
	for _, step := range []struct {
		name     string
		flows    [][2]int
		from, to float64
	}{
		{"both ways", [][2]int{{a, c}, {c, a}}, 0.9, 1},
		{"one bottleneck", [][2]int{{a, c}, {b, c}}, 0, 0.1},
		{"alone again", [][2]int{{a, c}}, 0.9, 1},
	} {
		share(100*time.Millisecond, step.flows...)
		if got := share(20*time.Millisecond, step.flows...); got < step.from || got > step.to {
			t.Errorf("%s: %.0f%% of the packets came in trains", step.name, 100*got)
		}
	}
}

func TestTrainsDoNotAllocate(t *testing.T) {
	r := &trainRun{rig: newRig(t, parse(t, "{generate: 'linear,3', defaults: {link: {rate: 10Gbps}}}"), Config{})}
	r.shards[0].SetShortcuts(true)
	e, payload, trains := r.envelope(0, 2), make([]byte, 40*1448), 0
	r.delivered = func(_ *Host, f *packet.Frame) {
		if f.IsTrain() {
			trains++
		}
	}
	allocations := testing.AllocsPerRun(200, func() {
		r.sendTCP(r.now, 0, e, 0, payload, 1448, true)
		r.advance(r.now + 30*time.Microsecond)
		r.advance(r.now + 30*time.Microsecond)
	})
	if allocations != 0 || trains < 200 {
		t.Errorf("%v allocations for each of %d trains", allocations, trains)
	}
}

// A bridge forgets the destination while a train is on its way there.
func TestTrainThatLosesItsWayGoesOnAsPackets(t *testing.T) {
	top := parse(t, "{generate: 'single,3', defaults: {switch: {mode: bridge, ageing: 1s}, link: {rate: 1Gbps, delay: 400ms}}}")
	r := &trainRun{rig: newRig(t, top, Config{}), bridged: true}
	r.shards[0].SetShortcuts(true)
	r.sendTCP(0, 0, r.envelope(0, 1), 0, []byte{0}, 1000, false)
	r.sendTCP(0, 1, r.envelope(1, 0), 0, []byte{0}, 1000, false)
	r.advance(1200 * time.Millisecond)
	got := map[string]int{}
	r.delivered = func(h *Host, f *packet.Frame) { got[h.name] += len(singlesOf(f)) }
	r.sendTCP(r.now, 0, r.envelope(0, 1), 0, make([]byte, 20_000), 1000, true)
	r.advance(r.now)
	reserved := len(r.shards[0].reservations)
	r.advance(3 * time.Second)
	if live := r.shards[0].Pool().Live(); reserved != 1 || got["h2"] != 20 || got["h3"] != 20 || live != 0 {
		t.Errorf("%d reservations; the flood brought %v, and %d frames leaked", reserved, got, live)
	}
}

// Looking at the counters must not turn all that is on a long link into single packets.
func TestTrainsInFlightOutlastAnInterruption(t *testing.T) {
	r := &trainRun{rig: newRig(t, parse(t, "{generate: 'linear,2', defaults: {link: {rate: 10Gbps, delay: 20ms}}}"), Config{})}
	r.shards[0].SetShortcuts(true)
	e, payload := r.envelope(0, 1), make([]byte, 40*1448)
	for i := range 300 {
		r.sendTCP(r.now, 0, e, 0, payload, 1448, true)
		if r.advance(r.now + 100*time.Microsecond); i%150 == 149 {
			r.Links[0].Stats()
		}
	}
	if frames := r.shards[0].Pool().Live(); frames > 1000 {
		t.Errorf("300 trains are %d frames", frames)
	}
}
