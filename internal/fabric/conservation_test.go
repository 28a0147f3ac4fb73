package fabric_test

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tppnet/tppnet/internal/fabric"
	"github.com/tppnet/tppnet/internal/packet"
	"github.com/tppnet/tppnet/internal/simnet"
	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/topo"
)

// A scenario is a random network under random traffic and changes.
type scenario struct {
	rng *rand.Rand
	// disorderly allows what may change a flow's order: links that reorder,
	// duplicate or corrupt, and new routes.
	disorderly bool
}

func (s scenario) shape() topo.Shape {
	some := func(most float64) float64 { return float64(s.rng.IntN(2)) * s.rng.Float64() * most }
	shape := topo.Shape{
		Rate: topo.Rate(s.rng.IntN(4)) * 3 * topo.Mbps, Delay: time.Duration(some(5e6)),
		Loss: topo.Probability(some(0.05)), LossBurst: float64(s.rng.IntN(4)), Queue: topo.Size{Packets: 1 + s.rng.IntN(20)},
	}
	shape.Jitter = time.Duration(some(float64(shape.Delay)))
	if s.disorderly {
		shape.Reorder, shape.Duplicate, shape.Corrupt = topo.Probability(some(0.1)), topo.Probability(some(0.1)), topo.Probability(some(0.1))
	}
	return shape
}

func (s scenario) topology() *topo.Topology {
	top, switches := &topo.Topology{}, 1+s.rng.IntN(6)
	link := func(a string, b int) {
		top.Links = append(top.Links, topo.Link{
			A: topo.Endpoint{Node: a}, B: topo.Endpoint{Node: fmt.Sprint("s", b)}, Forward: s.shape(), Reverse: s.shape(),
		})
	}
	for i := range switches {
		name := fmt.Sprint("s", i)
		top.Switches = append(top.Switches, topo.Switch{Name: name})
		for range min(i, 1+s.rng.IntN(2)) { // loops and parallel links too
			link(name, s.rng.IntN(i))
		}
	}
	for i := range 2 + s.rng.IntN(5) {
		top.Hosts = append(top.Hosts, topo.Host{Name: fmt.Sprint("h", i)})
		link(top.Hosts[i].Name, s.rng.IntN(switches))
	}
	return top
}

func (s scenario) change(t *testing.T, n *simnet.Network) {
	top := n.Topology()
	link, sw := n.Link(s.rng.IntN(len(top.Links))), top.Switches[s.rng.IntN(len(top.Switches))].Name
	switch s.rng.IntN(8) {
	case 0, 1:
		link.SetUp(s.rng.IntN(3) > 0)
	case 2:
		n.Switch(sw).SetUp(s.rng.IntN(3) > 0)
	case 3:
		n.Partition([]string{sw})
	case 4, 5:
		n.Heal()
	default:
		if err := link.Reshape(func(shapes *[2]topo.Shape) { shapes[s.rng.IntN(2)] = s.shape() }); err != nil {
			t.Fatal(err)
		}
	}
}

// account returns the packets that came into being, those that ended, and those
// still on their way.
func account(n *simnet.Network) (made, ended, held uint64) {
	top := n.Topology()
	for _, h := range top.Hosts {
		s := n.Host(h.Name).Stats()
		made, ended, held = made+s.Sent.Packets, ended+s.Delivered.Packets, held+s.Queued[0].Packets
	}
	for _, spec := range top.Switches {
		n.Switch(spec.Name).Do(func(now time.Duration, sw *tppswitch.Switch) {
			s := sw.Stats(now)
			made, ended = made+s.Made, ended+s.Answered
			for _, p := range s.Ports {
				held += uint64(p.WaitingPackets)
			}
		})
	}
	for i := range top.Links {
		for _, s := range n.Link(i).Stats() {
			made, held = made+s.Duplicated, held+s.InFlight
		}
	}
	return made, ended + n.Drops().Total(), held
}

func (s scenario) run(t *testing.T, seed uint64) (delivered, dropped uint64) {
	n := simnet.StartWith(t, s.topology(), fabric.Config{Seed: seed, FixedRoutes: !s.disorderly})
	hosts := n.Topology().Hosts
	for _, h := range hosts {
		last := make(map[[2]uint16]uint32)
		n.Stack(h.Name).Watch(func(frame []byte) {
			delivered++
			var head packet.Headers
			if head.Parse(frame); !s.disorderly && head.IsDatagram() {
				flow, number := [2]uint16{head.SrcPort, head.DstPort}, binary.BigEndian.Uint32(frame[head.Payload:])
				if number <= last[flow] {
					t.Errorf("%s got packet %d of flow %v after %d", h.Name, number, flow, last[flow])
				}
				last[flow] = number
			}
		})
	}
	var pool packet.Pool
	const packets = 1500
	for number := uint32(1); number <= packets; number++ {
		from, to := s.rng.IntN(len(hosts)), s.rng.IntN(len(hosts))
		_, gateway := topo.Gateway()
		e := packet.Envelope{EthDst: gateway, EthSrc: hosts[from].MAC, Src: hosts[from].IP.Addr(), Dst: hosts[to].IP.Addr()}
		kind := s.rng.IntN(20)
		switch kind {
		case 0:
			e.EthDst = [6]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}
		case 1:
			e.EthDst = hosts[to].MAC
		case 2:
			e.TTL = 1
		}
		payload := binary.BigEndian.AppendUint32(nil, number)
		f := pool.NewUDP(e, uint16(from), uint16(kind), append(payload, make([]byte, s.rng.IntN(1400))...))
		n.Stack(hosts[from].Name).SendFrame(f.Bytes())
		time.Sleep(time.Duration(s.rng.IntN(2) * s.rng.IntN(500_000)))
		if on := s.rng.IntN(2) == 0; number%7 == 0 {
			n.Switch("s0").Do(func(time.Duration, *tppswitch.Switch) { n.Shards()[0].SetShortcuts(on) })
		}
		if number%50 == 0 {
			s.change(t, n)
			synctest.Wait()
			if made, ended, held := account(n); made != ended+held {
				t.Fatalf("after %d packets: %d made, but %d ended and %d held", number, made, ended, held)
			}
		}
	}
	time.Sleep(time.Minute)
	made, ended, held := account(n)
	n.Close()
	if live := n.Shards()[0].Pool().Live(); made < packets || made != ended || held != 0 || live != 0 {
		t.Errorf("at rest: %d made, %d ended, %d held, and %d frames not released", made, ended, held, live)
	}
	return delivered, n.Drops().Total()
}

func TestEveryFrameIsAccountedForAndKeepsItsOrder(t *testing.T) {
	var delivered, dropped uint64
	for seed := range uint64(60) {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				a, b := scenario{rand.New(rand.NewPCG(seed, 0)), seed%2 == 1}.run(t, seed)
				delivered, dropped = delivered+a, dropped+b
			})
		})
	}
	if delivered < dropped/4 || dropped < delivered/20 {
		t.Errorf("the scenarios are lopsided: %d delivered and %d dropped", delivered, dropped)
	}
}

func TestTimedChangesHappenOnTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		delay := 7 * time.Millisecond
		top, _ := topo.Generate("minimal")
		top.Links[0].Changes = []topo.Change{
			{At: time.Second, Forward: topo.Patch{Delay: &delay}},
			{At: 2 * time.Second, State: topo.LinkDown},
			{At: 3 * time.Second, State: topo.LinkUp},
		}
		top.Links[1].Changes = []topo.Change{{State: topo.LinkDown}}
		n := simnet.Start(t, top)
		if n.Link(1).Up() {
			t.Error("a change at time zero is not in force at once")
		}
		link := n.Link(0)
		time.Sleep(time.Second - 1)
		for _, want := range []string{"0s 0s true", "7ms 0s true", "7ms 0s false", "7ms 0s true"} {
			if shapes := link.Shapes(); fmt.Sprint(shapes[0].Delay, shapes[1].Delay, link.Up()) != want {
				t.Errorf("got %v and up %v, want %s", shapes, link.Up(), want)
			}
			time.Sleep(time.Second)
		}
	})
}
