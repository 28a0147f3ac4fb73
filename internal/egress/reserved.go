package egress

import (
	"github.com/tppnet/tppnet/internal/packet"
	"github.com/tppnet/tppnet/topo"
)

// A reserved port takes all its frames from one link or one host, in order. When each
// leaves then depends on nothing else, so the port can be told of them late, and works out
// the times of a whole train in one go. It counts, marks and drops as it would have.

// CanReserve reports whether the port is one FIFO before a wire that leaves nothing to
// chance, and nobody is looking.
func (p *Port) CanReserve() bool {
	return len(p.Queues) == 1 && p.Scheduler != topo.DeficitRoundRobin && p.managed == nil &&
		len(p.taps) == 0 && p.wire.faults == nil
}

// Queued returns the frames that wait at a port that can be reserved, to read.
func (p *Port) Queued() *packet.List { return &p.Queues[0].frames }

// Reserve has the port use [Port.EnqueueReserved] and [Port.TransmitUntil], and no other
// way to queue or send, until [Port.Release].
func (p *Port) Reserve() { p.reserved = true }

// Reserved reports whether the port is reserved.
func (p *Port) Reserved() bool { return p.reserved }

// Release ends the reservation of a port that has sent all that it could by now.
func (p *Port) Release() {
	p.reserved = false
	p.Queues[0].splitWaiting()
}

// EnqueueReserved queues a frame that came when it was due, and appends to full what
// there was no room for.
func (p *Port) EnqueueReserved(f *packet.Frame, full *packet.List) {
	if f.IsGSO() && !f.IsTrain() {
		f = f.Train()
	}
	q, a, came := &p.Queues[0], AmountOf(f), f.Meta().Due
	// The queue may still hold packets that had left by then. That matters only near a limit.
	if !q.takesUnmarked(a) {
		p.TransmitUntil(came)
		if f.IsTrain() && !q.takesUnmarked(a) && !(p.Rate == 0 && p.idle(came)) {
			var singles packet.List
			for f.Split(&singles); singles.Len() > 0; {
				p.EnqueueReserved(singles.Pop(), full)
			}
			return
		}
	}
	if p.Admit(came, q, f, a) != Admitted {
		full.Push(f)
		return
	}
	p.queue(q, f, a)
}

// takesUnmarked reports whether an amount would fit the queue, and stay below its
// threshold for ECN, even if nothing left meanwhile.
func (q *Queue) takesUnmarked(a Amount) bool {
	a.Add(q.Waiting)
	return q.holds(a) && !q.marksAt(a)
}

// NextStart returns when a reserved port next starts to send, if anything waits.
func (p *Port) NextStart() (at packet.Time, waiting bool) {
	if f := p.Queues[0].frames.Front(); f != nil {
		return max(p.wire.FreeAt(), f.Meta().Due), true
	}
	return 0, false
}

// TransmitUntil sends the packets that start to leave a reserved port by a time. Nothing
// that came before that time may be queued afterwards.
func (p *Port) TransmitUntil(until packet.Time) {
	q := &p.Queues[0]
	for start, waiting := p.NextStart(); waiting && start <= until; start, waiting = p.NextStart() {
		f := q.frames.Front()
		if !f.IsTrain() {
			p.send(start, p.Dequeue(start))
			continue
		}
		dues := f.Dues()
		sent := q.frames.PopSegments(p.wire.sendSegments(f, until))
		sent.Meta().Due = dues[0]
		sent.Meta().PathDelay += p.wire.delay
		p.countAt(start)
		q.sent.Add(p.unqueue(q, sent))
		p.InFlight.Push(sent)
	}
}

// sendSegments gives the time at which they arrive to those of a train's segments that
// start to leave by a time, and returns how many they are.
func (w *Wire) sendSegments(train *packet.Frame, until packet.Time) int {
	dues := train.Dues()
	length, last := train.SegmentLens()
	for i, came := range dues {
		if max(w.freeAt, came) > until {
			return i
		}
		if i == len(dues)-1 {
			length = last
		}
		dues[i] = w.arrival(w.serialize(came, length))
	}
	return len(dues)
}
