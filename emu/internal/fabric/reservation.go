package fabric

import (
	"slices"
	"time"

	"github.com/tppnet/tppnet/internal/egress"
	"github.com/tppnet/tppnet/internal/packet"
	tppswitch "github.com/tppnet/tppnet/switch"
)

// While a shard takes shortcuts, a host that sends GSO frames reserves the ports on their
// way, if nobody else is using them. Nothing can then come between its packets, so they
// need no events: the ports are run one after the other, up to the same time, and a GSO
// frame stays one train. That happens late, when the shard's other events have run.
//
// Before anything could tell the difference, the reservation is brought up to that moment
// and released, and its packets go on one by one: before another frame that is bound for
// one of its ports or is not plainly forwarded at one of its switches, and before any task.
// It never lags into another tick, so meters cannot tell either.

// A host whose reservation did not last waits before the next, twice as long each time. It
// also waits for each frame that it had to look at, of which a long link holds many.
const (
	shortReservation          = 10 * time.Millisecond
	leastBackoff, mostBackoff = 500 * time.Microsecond, 256 * time.Millisecond
	backoffPerFrame           = 50 * time.Microsecond
)

// A reservation is the ports that one network card has to itself. They form a tree.
type reservation struct {
	ends    []*End // each after its feeder, so the card's own first; none once released
	backoff time.Duration
	retryAt packet.Time
	checked int // frames that were under way when their ports were reserved
}

// reserved is an end's part in a reservation, which holds its port and its wire.
type reserved struct {
	reservedBy *reservation // or nil
	feeder     *End         // where its frames were sent before
}

// reserve reports whether the card holds the ports for a frame that it is about to send. If
// not, it holds none.
func (n *nic) reserve(now packet.Time, f *packet.Frame) bool {
	r, s := &n.reservation, n.host.shard
	known := len(r.ends)
	if known == 0 {
		if !f.IsGSO() || !s.reserving || now < r.retryAt {
			return false
		}
		r.checked = 0
		s.reservations = append(s.reservations, r)
	}
	ok := r.extend(now, nil, n.end, f)
	// Frames that are already under way at the new ends need their ports too.
	for i := known; ok && i < len(r.ends); i++ {
		e := r.ends[i]
		ok = r.extendFor(now, e, e.port.Queued()) && r.extendFor(now, e, &e.peer.arriving)
	}
	// Links without a rate carry GSO frames whole as it is.
	if ok && (known > 0 || slices.ContainsFunc(r.ends, func(e *End) bool { return e.port.Rate > 0 })) {
		return true
	}
	if known > 0 {
		r.run(now)
	}
	s.interrupt(r, now)
	return false
}

// extendFor reserves the rest of the way of frames at a reserved end. Another host's
// would soon be followed by more.
func (r *reservation) extendFor(now packet.Time, e *End, frames *packet.List) bool {
	sender := r.ends[0].Host().id
	for f := range frames.All() {
		r.checked++
		if f.Meta().Sender != sender || !r.extend(now, e.feeder, e, f) {
			return false
		}
	}
	return true
}

// extend reserves a frame's way from an end to its host, and reports whether it could.
func (r *reservation) extend(now packet.Time, feeder, e *End, f *packet.Frame) bool {
	h := f.Headers()
	if !h.Plain() {
		return false
	}
	for hops := 1; e != nil && r.take(feeder, e) && !f.Exceeds(e.port.MTU()); hops++ {
		if host := e.peer.Host(); host != nil {
			return host != r.ends[0].Host()
		}
		if hops >= int(h.TTL) {
			return false
		}
		feeder, e = e, e.peer.nextHop(now, f)
	}
	return false
}

// take reserves an end for the frames of a feeder, and reports whether it could.
func (r *reservation) take(feeder, e *End) bool {
	if e.reservedBy != nil {
		return e.reserved == reserved{r, feeder}
	}
	if !e.up || !e.port.CanReserve() || e.carried && !(e.mayShortcut() && e.underWay == 0) {
		return false
	}
	e.reserved = reserved{r, feeder}
	e.port.Reserve()
	e.peer.arrivesReserved = true
	e.node.reservedEnds++
	e.node.cancel(&e.onFree)
	e.peer.node.cancel(&e.peer.onArrival)
	r.ends = append(r.ends, e)
	return true
}

// run brings the reserved ports and wires up to a time. It reports false if a frame has to
// stay behind, because a switch no longer sends it where it said.
func (r *reservation) run(until packet.Time) (ok bool) {
	ok = true
	for _, e := range r.ends {
		e.port.TransmitUntil(until)
		e.launch(until)
		ok = e.peer.takeReserved(until) && ok
	}
	return ok
}

// takeReserved hands the node what is due from a reserved end, up to a frame that would
// leave the reservation.
func (e *End) takeReserved(until packet.Time) bool {
	n, atSwitch := e.node, e.Host() == nil
	for f := e.arriving.Front(); f != nil && f.Meta().Due <= until; f = e.arriving.Front() {
		due := f.Meta().Due
		if atSwitch {
			if next := e.nextHop(due, f); next == nil || next.feeder != e.peer {
				return false
			}
		}
		f = e.arriving.PopDue(until)
		e.arrived.Add(egress.AmountOf(f))
		n.at(due)
		n.device.receive(due, e.number, f)
	}
	return true
}

// next returns when the reservation next has something to do.
func (r *reservation) next() packet.Time {
	next := Never
	for _, e := range r.ends {
		if start, waiting := e.port.NextStart(); waiting {
			next = min(next, start)
		}
		if f := e.peer.arriving.Front(); f != nil {
			next = min(next, f.Meta().Due)
		}
	}
	return next
}

// runReservations brings the reservations up to a time, and releases those with nothing left.
func (s *Shard) runReservations(until packet.Time) {
	for _, r := range slices.Backward(s.reservations) {
		if !r.run(until) {
			s.interrupt(r, until)
		} else if r.next() == Never {
			s.release(r, until)
		}
	}
}

// interruptAll ends the reservations of a shard that has just run.
func (s *Shard) interruptAll() {
	for _, r := range slices.Backward(s.reservations) {
		s.interrupt(r, s.clock)
	}
}

// interrupt releases a reservation that is still in use.
func (s *Shard) interrupt(r *reservation, now packet.Time) {
	s.release(r, now)
	if now-r.retryAt < shortReservation {
		r.backoff = max(min(2*r.backoff, mostBackoff), leastBackoff, time.Duration(r.checked)*backoffPerFrame)
	} else {
		r.backoff = 0
	}
	r.retryAt = now + r.backoff
}

// release gives the ports of a reservation that has just run back to the agenda.
func (s *Shard) release(r *reservation, now packet.Time) {
	for _, e := range r.ends {
		far := e.peer
		e.reserved, far.arrivesReserved = reserved{}, false
		e.node.reservedEnds--
		e.port.Release()
		e.launch(now)
		if f := far.arriving.Front(); f != nil {
			far.node.schedule(&far.onArrival, f.Meta().Due)
		}
	}
	r.ends = slices.Delete(r.ends, 0, len(r.ends))
	i := slices.Index(s.reservations, r)
	s.reservations = slices.Delete(s.reservations, i, i+1)
}

// makeWay interrupts the reservations that the next frame to arrive at an end could disturb
// or see, if it is due, and reports whether there were any.
func (e *End) makeWay(due packet.Time) (interrupted bool) {
	f := e.arriving.Front()
	if f == nil || f.Meta().Due > due || e.Host() != nil { // what a host answers reserves its own way
		return false
	}
	disturbed := e.node.ends
	if next := e.nextHop(due, f); next != nil {
		disturbed = disturbed[next.number:][:1]
	}
	for _, out := range disturbed {
		if out != nil && out.reservedBy != nil {
			out.reservedBy.run(due - 1)
			e.node.shard.interrupt(out.reservedBy, due)
			interrupted = true
		}
	}
	return interrupted
}

// nextHop returns the end by which a switch would plainly forward a frame that arrives at
// this one, or nil.
func (e *End) nextHop(now packet.Time, f *packet.Frame) *End {
	return e.node.ends[e.node.device.(*Switch).sw.NextHop(now, e.number, (*tppswitch.Frame)(f))]
}
