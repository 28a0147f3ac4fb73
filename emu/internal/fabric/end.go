package fabric

import (
	"github.com/tppnet/tppnet/internal/egress"
	"github.com/tppnet/tppnet/internal/packet"
	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/topo"
)

// What one direction of a link can hold in flight. Without a limit, a flood
// into a long, unshaped link could take any amount of memory. This is enough
// for 10 Gb/s over 200 ms. A link with a rate may hold ratedRoom times as much,
// which is more than TCP's largest window.
const (
	maxFramesInFlight = 1 << 18
	maxBytesInFlight  = 256 << 20
	ratedRoom         = 6
)

func full(inFlight *packet.List, rated bool) bool {
	room := 1
	if rated {
		room = ratedRoom
	}
	return inFlight.Len() >= room*maxFramesInFlight || inFlight.Bytes() >= room*maxBytesInFlight
}

// An EndID is the [Link:ID] of the direction that starts at an end. IDs count
// from 1, and are never used again.
type EndID uint32

// An End is one end of a link: the port that sends there, and the frames on their
// way to it. It belongs to its node's shard.
type End struct {
	// What every frame needs comes first.
	arriving packet.List // in order of Due
	arrived  egress.Amount
	node     *node
	number   topo.Port
	up       bool
	// carried says that the driver carries what leaves here: through a veth, or to
	// another shard.
	carried bool
	rated   bool // what arrives has crossed a wire with a rate
	// arrivesReserved says that the peer is reserved, so that arrivals have no events.
	arrivesReserved bool

	peer              *End // in another shard, perhaps
	port              *egress.Port
	onArrival, onFree event

	id      EndID
	lost    dropCounts // of what the port sent
	refused dropCounts // of what the peer sent
	crossing
	reserved
}

// ID returns the end's ID.
func (e *End) ID() EndID { return e.id }

// At returns the end's node and port.
func (e *End) At() topo.Endpoint { return topo.Endpoint{Node: e.node.name, Port: e.number} }

// Host returns the host at the end, or nil if there is a switch.
func (e *End) Host() *Host {
	h, _ := e.node.device.(*Host)
	return h
}

// Peer returns the link's other end.
func (e *End) Peer() *End { return e.peer }

// Shard returns the shard that owns the end.
func (e *End) Shard() *Shard { return e.node.shard }

func (e *End) attach(now packet.Time, shape, back topo.Shape, wire *egress.Wire) (err error) {
	if e.port, err = e.node.device.addPort(e.node.at(now), e, shape); err != nil {
		return err
	}
	e.noteShapes(shape, back)
	if h := e.peer.Host(); h != nil {
		e.port.SetPeerMTU(h.mtu)
	}
	e.carried = e.peer.node.shard != e.node.shard
	e.port.Connect(wire, &e.node.work)
	setAt(&e.node.ends, e.number, e)
	e.setUp(now, false)
	return nil
}

// noteShapes is told the settings from here to the peer, and back. It keeps what looks
// or runs ahead within the delay.
func (e *End) noteShapes(shape, back topo.Shape) {
	e.rated = back.Rate > 0
	s, delay := e.node.shard, leastDelay(shape)
	if e.peer.Host() != nil {
		s.lookahead = min(s.lookahead, delay)
	}
	if s.fabric.config.RunAhead {
		e.node.runAhead = min(e.node.runAhead, delay)
		e.peer.node.runAhead = min(e.peer.node.runAhead, delay)
	}
}

func (e *End) detach(now packet.Time) {
	if e.port == nil {
		return
	}
	s := e.node.shard
	e.setUp(now, false)
	e.node.device.removePort(e.node.at(now), e.number)
	e.node.ends[e.number] = nil
	e.node.cancel(&e.onArrival)
	e.node.cancel(&e.onFree)
	e.addDrops(&s.retired)
}

// setUp gives or takes the end's carrier. What is queued or in flight is lost
// with it.
func (e *End) setUp(now packet.Time, up bool) {
	e.up = up
	e.node.device.setPortUp(e.node.at(now), e.number, up)
	e.node.launch() // a switch may have reported its drops
	if !up {
		e.refused.takeAll(&e.arriving, tppswitch.DropLinkDown)
		e.dropOutbox()
	}
}

func (e *End) handle(kind eventKind, due packet.Time) {
	if kind == wireFreeEvent {
		e.port.Transmit(e.node.at(due))
	} else {
		e.takeArrivals(due)
	}
	e.node.launch()
}

// launch moves what the port has sent towards the far end, and sees to it that
// the port gets to send the rest.
func (e *End) launch(now packet.Time) {
	s, p := e.node.shard, e.port
	if p.HasDrops() {
		e.node.device.takeDrops(now, e.number)
	}
	for f := p.InFlight.Pop(); f != nil; f = p.InFlight.Pop() {
		meta := f.Meta()
		meta.Crossings++
		switch {
		case meta.Crossings > s.mostCrossings:
			// On links that take no time, a loop would keep the model at one moment for ever.
			e.lost.take(f, tppswitch.DropLoop)
		case e.carried:
			e.cross(now, f)
		default:
			e.peer.expect(f)
		}
	}
	if p.Waiting.Packets > 0 && !p.Reserved() {
		e.node.schedule(&e.onFree, p.FreeAt())
	}
}

// expect holds a frame that is in flight to this end until it is due.
func (e *End) expect(f *packet.Frame) {
	switch {
	case !e.up:
		e.refused.take(f, tppswitch.DropLinkDown)
	case full(&e.arriving, e.rated):
		e.refused.take(f, tppswitch.DropLinkOverflow)
	default:
		e.arriving.Insert(f)
		if e.arriving.Front() == f && !e.arrivesReserved {
			e.node.schedule(&e.onArrival, f.Meta().Due)
		}
	}
}

// takeArrivals hands the node the frames that are due.
func (e *End) takeArrivals(due packet.Time) {
	n := e.node
	for {
		if n.reservedEnds > 0 && e.makeWay(due) {
			n.schedule(&e.onArrival, due) // behind what the reservation had left to do
			return
		}
		f := n.popDue(&e.arriving, &e.onArrival, due)
		if f == nil {
			return
		}
		e.arrived.Add(egress.AmountOf(f))
		n.device.receive(n.admit(f), e.number, f)
	}
}
