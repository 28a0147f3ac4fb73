package fabric

import (
	"net/netip"
	"testing"
	"time"

	"github.com/tppnet/tppnet/internal/edge"
	"github.com/tppnet/tppnet/internal/packet"
	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/topo"
)

// A rig drives a fabric's shards by hand, with no clock and no goroutine: the
// test is every worker, so it may call shards' and ends' methods itself.
type rig struct {
	*Fabric
	Part
	top       *topo.Topology
	now       time.Duration
	delivered func(to *Host, f *packet.Frame)
}

func newRig(t testing.TB, top *topo.Topology, config Config) *rig {
	t.Helper()
	top, err := top.Resolve()
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{Fabric: New(config), top: top, delivered: func(*Host, *packet.Frame) {}}
	for _, s := range r.shards {
		s.SetWorker(r)
	}
	if r.Part, err = r.Add(top, func(uint64) edge.Shim { return noShim{} }); err != nil {
		t.Fatal(err)
	}
	for _, h := range r.Hosts {
		h.SetStack(rigStack{r, h})
	}
	for _, l := range r.Links {
		if !config.RunAhead && l.Ends[0].Host() == nil && l.Ends[1].Host() == nil {
			l.Ends[0].UseVeth()
			l.Ends[1].UseVeth()
		}
	}
	r.Refresh(r.Links)
	r.route()
	return r
}

func (r *rig) route() {
	plan := tppswitch.NewPlan(r.top, r.top.Paths(func(link int) bool { return !r.Links[link].Up() }))
	r.EachSwitch(func(now time.Duration, sw *tppswitch.Switch) { sw.Follow(now, plan) })
}

func (r *rig) host(name string) *Host { return r.Hosts[r.top.HostIndex(name)] }

type noShim struct{}

func (noShim) FromHost(now packet.Time, f *packet.Frame, out edge.Output)     { out.ToNetwork(now, f) }
func (noShim) FromNetwork(now packet.Time, f *packet.Frame, out edge.Output)  { out.ToHost(now, f) }
func (noShim) Dropped(_ packet.Time, f *packet.Frame, _ tppswitch.DropReason) { f.Release() }
func (noShim) Awaited() bool                                                  { return false }
func (noShim) Configure(topo.Host, topo.HostPlan)                             {}

type rigStack struct {
	rig  *rig
	host *Host
}

func (s rigStack) Receive(_ packet.Time, _ topo.Port, f *packet.Frame) {
	s.rig.delivered(s.host, f)
	f.Release()
}

func parse(t testing.TB, text string) *topo.Topology {
	t.Helper()
	top, err := topo.Parse([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return top
}

func (r *rig) Wake()                      {}
func (r *rig) Apply(fn func(packet.Time)) { r.Do(fn) }

func (r *rig) Do(fn func(packet.Time)) {
	for _, s := range r.shards {
		s.interruptAll()
	}
	fn(r.now)
}

// send has a host send a datagram at a time.
func (r *rig) send(at time.Duration, from string, to netip.Addr, port uint16, payload []byte) {
	h := r.host(from)
	_, gateway := topo.Gateway()
	f := h.shard.pool.NewUDP(packet.Envelope{EthDst: gateway, Src: r.top.Host(from).IP.Addr(), Dst: to}, port, 9, payload)
	f.Meta().Due = at
	h.Transmit(1, f)
}

func (r *rig) advance(to time.Duration) {
	r.now = to
	for _, s := range r.shards {
		for e := s.Run(to, to); e != nil; e = s.Run(to, to) {
			for f := e.Outbox().Pop(); f != nil; f = e.Outbox().Pop() {
				e.peer.Arrive(f.CloneTo(e.peer.Shard().Pool()))
				f.Release()
			}
		}
	}
}

func TestForwardingDoesNotAllocate(t *testing.T) {
	r := newRig(t, parse(t, "{generate: 'linear,3', defaults: {link: {rate: 1Gbps, delay: 20us, jitter: 5us, loss: 1%}}}"), Config{})
	to, payload, got := r.top.Host("h3").IP.Addr(), make([]byte, 1000), 0
	r.delivered = func(*Host, *packet.Frame) { got++ }
	allocations := testing.AllocsPerRun(200, func() {
		for range 20 {
			r.send(r.now, "h1", to, 1, payload)
		}
		r.advance(r.now + time.Millisecond)
	})
	if allocations != 0 || got < 3500 {
		t.Errorf("%v allocations for every 20 packets; %d delivered", allocations, got)
	}
}
