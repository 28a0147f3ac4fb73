package fabric

import (
	"maps"

	"github.com/tppnet/tppnet/internal/link"
	"github.com/tppnet/tppnet/internal/packet"
	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/topo"
)

// A Tally counts packets as they are on a wire, whatever frames hold them.
type Tally struct{ Packets, Bytes uint64 }

type tally Tally

func (t *tally) add(f *packet.Frame) {
	packets, bytes := f.Count()
	t.Packets += uint64(packets)
	t.Bytes += uint64(bytes)
}

func (t *tally) remove(f *packet.Frame) {
	packets, bytes := f.Count()
	t.Packets -= uint64(packets)
	t.Bytes -= uint64(bytes)
}

// dropCounts is nil until there is a drop.
type dropCounts tppswitch.Drops

func (d *dropCounts) count(reason tppswitch.DropReason, packets uint64) {
	if packets == 0 {
		return
	}
	if *d == nil {
		*d = dropCounts{}
	}
	(*d)[reason] += packets
}

func (d *dropCounts) take(f *packet.Frame, reason tppswitch.DropReason) {
	packets, _ := f.Count()
	d.count(reason, uint64(packets))
	f.Release()
}

func (d *dropCounts) takeAll(l *packet.List, reason tppswitch.DropReason) {
	for l.Len() > 0 {
		d.take(l.Pop(), reason)
	}
}

func (d *dropCounts) merge(from dropCounts) {
	for reason, packets := range from {
		d.count(reason, packets)
	}
}

type outCounts struct {
	sent    tally
	outcome link.Outcome
	drops   dropCounts
}

type inCounts struct {
	arrived tally
	drops   dropCounts
}

// WireStats are the counters of one direction of a link. They leave out the
// queue in front of it, which is its node's.
type WireStats struct {
	Sent, Arrived Tally
	link.Outcome
	InFlight uint64 // packets
	Drops    tppswitch.Drops
}

// Stats returns the counters from A to B and from B to A.
func (l *Link) Stats() (stats [2]WireStats) {
	var drops [2]dropCounts
	l.doEnds(func(_ packet.Time, side int, e *end) {
		out, in := &stats[side], &stats[1-side]
		out.Sent, out.Outcome = Tally(e.out.sent), e.out.outcome
		out.InFlight += e.outbox.Packets()
		drops[side].merge(e.out.drops)
		drops[side].count(tppswitch.DropLinkLoss, e.out.outcome.Lost)

		in.Arrived = Tally(e.in.arrived)
		in.InFlight += e.arriving.Packets()
		drops[1-side].merge(e.in.drops)
	})
	stats[0].Drops, stats[1].Drops = tppswitch.Drops(drops[0]), tppswitch.Drops(drops[1])
	return stats
}

// HostStats are the counters of a host's shim and of the queues behind it.
type HostStats struct {
	Sent, Delivered Tally
	Queued          []Tally // by interface
	Drops           tppswitch.Drops
}

// Stats returns the host's counters.
func (h *Host) Stats() (stats HostStats) {
	h.shard.do(func(packet.Time) {
		stats = HostStats{Sent: Tally(h.sent), Delivered: Tally(h.delivered), Drops: tppswitch.Drops(maps.Clone(h.drops))}
		for i := 1; i < len(h.ports); i++ {
			var queued Tally
			if e := h.ports[i]; e != nil {
				queued = Tally{uint64(e.queue.Len()), uint64(e.queue.Bytes())}
			}
			stats.Queued = append(stats.Queued, queued)
		}
	})
	return stats
}

// Drops returns the drops of all hosts, links and switches together.
func (f *Fabric) Drops() tppswitch.Drops {
	var all dropCounts
	for _, s := range f.shards {
		s.do(func(now packet.Time) {
			for _, e := range f.ends {
				if e.node.shard == s {
					all.merge(e.in.drops)
					all.merge(e.out.drops)
					all.count(tppswitch.DropLinkLoss, e.out.outcome.Lost)
				}
			}
			for _, h := range f.byHost {
				if h.shard == s {
					all.merge(h.drops)
				}
			}
			for _, sw := range f.switches {
				if sw.shard == s {
					all.merge(dropCounts(sw.sw.Stats(sw.at(now)).Drops))
				}
			}
		})
	}
	return tppswitch.Drops(all)
}

// Uplink is the state of the link on which [Host.Send] sends.
type Uplink struct {
	Time                   packet.Time
	Rate                   topo.Rate
	SentBytes, QueuedBytes uint64
}

// Uplink returns the state of the host's link into the network.
func (h *Host) Uplink() (u Uplink) {
	h.shard.do(func(now packet.Time) {
		if e := h.uplink(); e != nil {
			u = Uplink{now, e.wire.Shape().Rate, e.out.sent.Bytes, uint64(e.queue.Bytes())}
		}
	})
	return u
}
