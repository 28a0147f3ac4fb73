package fabric

import (
	"net/netip"
	"testing"
	"time"

	"github.com/tppnet/tppnet/internal/packet"
	"github.com/tppnet/tppnet/topo"
)

// A rig drives a fabric's shards by hand, with no clock and no goroutine: the
// test is every worker, so it may call shards' and ends' methods itself.
type rig struct {
	*Fabric
	now       time.Duration
	delivered func(to EndID, f *packet.Frame)
}

func newRig(t testing.TB, top *topo.Topology, config Config) *rig {
	t.Helper()
	top, err := top.Resolve()
	if err != nil {
		t.Fatal(err)
	}
	f, err := New(top, config)
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{Fabric: f, delivered: func(EndID, *packet.Frame) {}}
	for _, s := range f.shards {
		s.Attach(r)
	}
	return r
}

func parse(t testing.TB, text string) *topo.Topology {
	t.Helper()
	top, err := topo.Parse([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return top
}

func (r *rig) Wake() {}

func (r *rig) Cross(from EndID, frames *packet.List) {
	far := r.ShardOf(from.Peer())
	for f := frames.Pop(); f != nil; f = frames.Pop() {
		g := far.Pool().Copy(f.Bytes())
		*g.Meta() = *f.Meta()
		f.Release()
		far.Crossed(from.Peer(), g)
	}
}

func (r *rig) Deliver(to EndID, frames *packet.List) {
	for f := frames.Pop(); f != nil; f = frames.Pop() {
		r.delivered(to, f)
		f.Release()
	}
}

// send has a host send a datagram at a time.
func (r *rig) send(at time.Duration, from string, to netip.Addr, port uint16, payload []byte) {
	e := r.byHost[from].ports[1]
	_, gateway := topo.Gateway()
	f := e.node.shard.pool.NewUDP(packet.Envelope{EthDst: gateway, Src: r.top.Host(from).IP.Addr(), Dst: to}, port, 9, payload)
	f.Meta().Due = at
	e.node.shard.FromHost(e.id, f)
}

func (r *rig) advance(to time.Duration) {
	r.now = to
	for _, s := range r.shards {
		s.Advance(to)
	}
}

func TestForwardingDoesNotAllocate(t *testing.T) {
	r := newRig(t, parse(t, "{generate: 'linear,3', defaults: {link: {rate: 1Gbps, delay: 20us, jitter: 5us, loss: 1%}}}"), Config{})
	to, payload, got := r.top.Host("h3").IP.Addr(), make([]byte, 1000), 0
	r.delivered = func(EndID, *packet.Frame) { got++ }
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
