package fabric

import (
	"cmp"
	"slices"

	"github.com/tppnet/tppnet/internal/egress"
	"github.com/tppnet/tppnet/internal/packet"
	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/topo"
)

// A nic is a host's network card, and the output of its shim.
type nic struct {
	egress.Port
	host *Host
	end  *End
	mtu  int
	mac  topo.MAC
	// backlog is nil unless someone watches it.
	backlog     *BacklogWatch
	reservation reservation

	sent     packet.List // by the stack, and not yet due
	lastSent packet.Time
	onSent   event
}

func (n *nic) handle(_ eventKind, due packet.Time) { n.takeSent(due) }

// takeSent queues the frames that the host has sent by a time.
func (n *nic) takeSent(due packet.Time) {
	h := n.host
	var sent packet.List
	for f := h.popDue(&n.sent, &n.onSent, due); f != nil; f = h.popDue(&n.sent, &n.onSent, due) {
		sent.Push(f)
	}
	if h.shard.fabric.config.Repeatable {
		h.shard.sortByFlow(&sent)
	}
	for f := sent.Pop(); f != nil; f = sent.Pop() {
		h.sent.Add(egress.AmountOf(f))
		h.shim.FromHost(h.admit(f), f, n)
	}
	if n.backlog != nil {
		if n.Reserved() {
			n.TransmitUntil(due)
		}
		n.backlog.see(n.Waiting.Bytes)
	}
	h.launch()
}

// sortByFlow orders a list by flow, and keeps the order within each. Which flow
// comes first varies with the time, so that none is favoured.
func (s *Shard) sortByFlow(l *packet.List) {
	if l.Len() < 2 {
		return
	}
	seed := uint64(l.Front().Meta().Due)
	for f := l.Pop(); f != nil; f = l.Pop() {
		h := f.Headers()
		s.sorting = append(s.sorting, flowFrame{h.FlowHash(seed+uint64(h.Protocol)) ^ uint64(h.VLAN), f})
	}
	slices.SortStableFunc(s.sorting, func(a, b flowFrame) int { return cmp.Compare(a.flow, b.flow) })
	for _, x := range s.sorting {
		l.Push(x.frame)
	}
	s.sorting = s.sorting[:0]
}

type flowFrame struct {
	flow  uint64
	frame *packet.Frame
}

// ToNetwork queues a frame for the link.
func (n *nic) ToNetwork(now packet.Time, f *packet.Frame) {
	switch {
	case n.host.off:
		n.Drop(f, tppswitch.DropHostDown)
	case !n.end.up:
		n.Drop(f, tppswitch.DropLinkDown)
	default:
		var refused packet.List
		f.Meta().Sender = n.host.id
		switch {
		case n.reserve(now, f):
			f.Meta().Due = now
			n.EnqueueReserved(f, &refused)
		case n.TooBigForLink(f):
			n.host.drops.takeAll(enqueueFitting(now, &n.Port, f, &refused), tppswitch.DropTooBig)
		default:
			n.Enqueue(now, f, &refused)
		}
		n.host.drops.takeAll(&refused, tppswitch.DropQueueFull)
	}
}

// ToHost hands a frame to the host's stack.
func (n *nic) ToHost(now packet.Time, f *packet.Frame) {
	longest := f.Len()
	if f.IsGSO() {
		longest = f.Headers().Payload + int(f.Meta().SegmentSize)
	}
	if h := f.Headers(); h.Encap == packet.Transparent && n.TakesTPPs() {
		longest -= len(h.TPP.Bytes())
	}
	switch h := n.host; {
	case h.stack == nil:
		n.Drop(f, tppswitch.DropLinkDown)
	case longest > n.mtu+packet.EthernetLen+packet.VLANLen: // Linux allows for one tag, there or not
		n.Drop(f, tppswitch.DropTooBig)
	default:
		h.delivered.Add(egress.AmountOf(f))
		f.Meta().Due = now
		h.stack.Receive(now, n.Number, f)
	}
}

// Drop counts a frame against the host.
func (n *nic) Drop(f *packet.Frame, reason tppswitch.DropReason) { n.host.drops.take(f, reason) }
