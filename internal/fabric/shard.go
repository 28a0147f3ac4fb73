package fabric

import (
	"sync"

	"github.com/tppnet/tppnet/internal/packet"
	tppswitch "github.com/tppnet/tppnet/switch"
)

// An EndID names one end of a link: twice the link's index for its A end, and
// one more for its B end.
type EndID int

// Peer returns the other end of the link.
func (id EndID) Peer() EndID { return id ^ 1 }

// A Medium carries the frames that leave a shard. Cross and Deliver are called
// on the worker, and empty the list.
type Medium interface {
	// Cross carries frames from a switch's end to the switch at the peer. Each
	// must come to that end's [Shard.Crossed], now or later, with its Meta.
	Cross(from EndID, frames *packet.List)
	// Deliver hands frames to the host at an end. They are due already.
	Deliver(to EndID, frames *packet.List)
	// Wake makes the worker call [Shard.Advance] soon. Any goroutine calls it.
	Wake()
}

// batch is how many frames gather for the medium before they go regardless.
const batch = 64

// A Shard is the part of a fabric that one worker runs. Only the worker may
// call its methods.
type Shard struct {
	fabric *Fabric
	medium Medium
	pool   packet.Pool
	clock  packet.Time // no event that has run was later

	events    agenda
	crossings agenda // apart from the events, because they have slack
	delivered []*end // ends with frames for their hosts

	shortcuts       bool
	shortcutPackets uint64

	mailbox chan *task
	stopped chan struct{}
	// afterStop stands in for the worker once it has gone.
	afterStop sync.Mutex
	closed    bool // the medium must not be given frames
}

func newShard(f *Fabric) *Shard {
	return &Shard{fabric: f, mailbox: make(chan *task, 256), stopped: make(chan struct{})}
}

// Attach gives the shard its medium, before the fabric starts.
func (s *Shard) Attach(m Medium) { s.medium = m }

// Pool returns the pool for the frames that enter this shard.
func (s *Shard) Pool() *packet.Pool { return &s.pool }

// FromHost takes a frame that the host at an end sent at the frame's Due time.
func (s *Shard) FromHost(from EndID, f *packet.Frame) {
	e := s.fabric.ends[from]
	// A host's frames keep their order, whatever their timestamps say.
	e.lastSent = max(e.lastSent, f.Meta().Due)
	f.Meta().Due = e.lastSent
	e.sent.Push(f)
	s.events.schedule(&e.onSent, e.lastSent)
}

// Refused counts and releases a frame that the medium could not carry from a
// switch's end, or to a host's.
func (s *Shard) Refused(at EndID, f *packet.Frame) {
	if e := s.fabric.ends[at]; e.host != nil {
		e.host.delivered.remove(f)
		e.host.drops.take(f, tppswitch.DropKernel)
	} else {
		e.landed(s, 1)
		e.out.drops.take(f, tppswitch.DropKernel)
	}
}

// Advance runs what has been posted and all that is due by now, and returns
// when something is next due.
func (s *Shard) Advance(now packet.Time) packet.Time {
	for range len(s.mailbox) {
		t := <-s.mailbox
		s.runUntil(min(t.posted, now))
		t.run(s.clock)
	}
	s.runUntil(now)
	for _, e := range s.delivered {
		e.listed = false
		if e.delivery.Len() > 0 {
			s.medium.Deliver(e.id, &e.delivery)
		}
	}
	s.delivered = s.delivered[:0]
	return min(s.events.next(), s.crossings.next())
}

func (s *Shard) runUntil(limit packet.Time) {
	for {
		due, cross := s.events.next(), s.crossings.next()
		switch {
		case cross <= limit && (due > limit || cross+s.fabric.config.Slack <= due):
			s.crossings.pop().end.cross()
		case due <= limit:
			s.events.pop().fire(due)
		default:
			s.clock = max(s.clock, limit)
			return
		}
	}
}

func (e *event) fire(due packet.Time) {
	switch e.kind {
	case hostSent:
		e.end.takeSent(due)
	case arrival:
		e.end.takeArrivals(due)
	case wireFree:
		e.end.transmit(e.end.node.at(due))
	}
}
