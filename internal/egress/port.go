// Package egress is the sending side of a link's end, the same at hosts and at
// switches: queues, a scheduler that chooses among them, and the wire.
//
//	Admit -> Push -> queues -> scheduler -> wire -> InFlight
//
// A [Port] is a state machine that is handed the time, and calls nobody but its
// taps. When it has sent frames, or needs [Port.Transmit] called later, it puts
// itself on a [Worklist]. A port without a wire only queues, and its owner takes
// frames out with [Port.Dequeue]. What an AQM drops waits for [Port.TakeDrop].
package egress

import (
	"unsafe"

	"github.com/tppnet/tppnet/internal/packet"
	"github.com/tppnet/tppnet/internal/prefetch"
	"github.com/tppnet/tppnet/topo"
)

// MaxWeight is the highest weight of a queue.
const MaxWeight = 1<<16 - 1

// A Port is a set of queues in front of one direction of a link. Its exported
// fields are to read.
type Port struct {
	// What every packet needs comes first.
	Waiting   Amount
	Queues    []Queue
	tick      Tick
	Rate      topo.Rate // with a trace, its mean
	Number    topo.Port
	Scheduler topo.Scheduler
	listed    bool
	reserved  bool // see reserved.go
	mtus
	managed *managed // nil without an AQM or a trace
	transmitter
	oneQueue [1]Queue // holds Queues, where there is one

	turn   int // the queue that deficit round robin is serving
	byDSCP *[64]uint8
	meters *Meters
}

// A Queue is one of a port's queues.
type Queue struct {
	frames        packet.List // each with the time at which it came as its Due
	Waiting       Amount
	offered, sent Amount // and not yet in the meters
	Limit, ECN    topo.Size
	Deficit       int64

	Marked uint64
	Index  int
	// Weight starts as the shape's, and is then the TPPs' to change.
	Weight, shapeWeight int64
}

// A Handle is a port in a form that a public package can hand out.
type Handle struct{ port *Port }

// Handle wraps the port.
func (p *Port) Handle() Handle { return Handle{p} }

// Port unwraps the port.
func (h Handle) Port() *Port { return h.port }

// Prefetch starts to load what a packet needs of the port.
func (p *Port) Prefetch() { prefetch.Lines(p, int(unsafe.Sizeof(*p)/prefetch.LineSize)+2) }

// PrefetchWaiting has frames that wait at the port loaded.
func (p *Port) PrefetchWaiting(frames *packet.Prefetcher) { frames.Add(&p.Queues[0].frames) }

// QueueFor returns the queue that a code point chooses.
func (p *Port) QueueFor(dscp uint8) *Queue {
	if len(p.Queues) == 1 {
		return &p.oneQueue[0]
	}
	return &p.Queues[p.byDSCP[dscp]]
}

// Quantum is how many bytes deficit round robin grants the queue in each round.
func (q *Queue) Quantum() int64 { return q.Weight * FullFrame }

// hasRoom reports whether a frame fits a queue. One that finds the wire idle
// does not wait, and so needs no room.
func (p *Port) hasRoom(now packet.Time, q *Queue, a Amount) bool {
	a.Add(q.Waiting)
	return q.holds(a) || p.idle(now)
}

func (q *Queue) holds(a Amount) bool {
	if q.Limit.Bytes > 0 {
		return a.Bytes <= int64(q.Limit.Bytes)
	}
	return a.Packets <= int64(q.Limit.Packets)
}

// TakesWhole reports whether a GSO frame's segments would all fare alike in a
// queue. That takes an unlimited link, which empties a queue as fast as it fills.
func (p *Port) TakesWhole(now packet.Time, q *Queue, a Amount) bool {
	if p.managed != nil {
		return p.Rate == 0 && p.idle(now)
	}
	return p.Rate == 0 && p.hasRoom(now, q, a) && (q.Waiting.Packets == 0 || q.ECN == topo.Size{})
}

// A Verdict is what becomes of a frame at a queue.
type Verdict uint8

// The verdicts.
const (
	Admitted Verdict = iota
	QueueFull
	DroppedByAQM
)

// Admit counts a frame that is offered to a queue, and marks it if the queue is
// congested. The caller then calls [Port.Push], or drops a frame that is not admitted.
func (p *Port) Admit(now packet.Time, q *Queue, f *packet.Frame, a Amount) Verdict {
	p.countAt(now)
	q.offered.Add(a)
	if p.managed != nil {
		return p.admitManaged(now, q, f, a)
	}
	if !p.hasRoom(now, q, a) {
		p.countDrop(q, a)
		return QueueFull
	}
	if q.congested() {
		q.mark(f, a)
	}
	return Admitted
}

func (q *Queue) mark(f *packet.Frame, a Amount) {
	if f.MarkCongestion() {
		q.Marked += uint64(a.Packets)
	}
}

func (q *Queue) congested() bool { return q.marksAt(q.Waiting) }

func (q *Queue) marksAt(ahead Amount) bool {
	return q.ECN.Packets > 0 && ahead.Packets >= int64(q.ECN.Packets) ||
		q.ECN.Bytes > 0 && ahead.Bytes >= int64(q.ECN.Bytes)
}

// Push queues a frame that was admitted. If the wire is free, it leaves at once.
func (p *Port) Push(now packet.Time, q *Queue, f *packet.Frame, a Amount) {
	f.Meta().Due = now
	if p.managed != nil {
		p.pushManaged(now, q, f, a)
		return
	}
	if p.idle(now) && p.Scheduler != topo.DeficitRoundRobin && !f.IsGSO() {
		q.sent.Add(a)
		p.send(now, f)
		p.list()
		return
	}
	p.queue(q, f, a)
	if p.work != nil && (p.Waiting == a || p.wire.FreeAt() <= now) {
		p.Transmit(now)
	}
}

func (p *Port) queue(q *Queue, f *packet.Frame, a Amount) {
	q.frames.Push(f)
	q.Waiting.Add(a)
	p.Waiting.Add(a)
}

// Enqueue offers a frame to the queue that its code point chooses, and appends to
// full what there is no room for.
func (p *Port) Enqueue(now packet.Time, f *packet.Frame, full *packet.List) {
	q, a := p.QueueFor(f.Headers().DSCP()), AmountOf(f)
	if f.IsGSO() && !p.TakesWhole(now, q, a) {
		var singles packet.List
		f.Split(&singles)
		for singles.Len() > 0 {
			p.Enqueue(now, singles.Pop(), full)
		}
		return
	}
	switch verdict := p.Admit(now, q, f, a); verdict {
	case Admitted:
		p.Push(now, q, f, a)
	case QueueFull:
		full.Push(f)
	default:
		p.leaveDrop(f, q, verdict)
	}
}

// Dequeue returns the frame that the port sends next, or nil. It counts as sent.
func (p *Port) Dequeue(now packet.Time) *packet.Frame {
	if p.Waiting.Packets == 0 {
		return nil
	}
	p.countAt(now)
	if p.managed != nil {
		f, q := p.pickManaged(now)
		q.sent.Add(p.unqueue(q, f))
		return f
	}
	q := p.schedule()
	q.frames.PrefetchSecond()
	f := q.frames.Pop()
	q.sent.Add(p.unqueue(q, f))
	return f
}

// Evict takes out a waiting frame for the caller to drop. It returns nil once
// the queues are empty.
func (p *Port) Evict(now packet.Time) (*packet.Frame, *Queue) {
	for i := range p.Queues {
		if q := &p.Queues[i]; q.Waiting.Packets > 0 {
			var f *packet.Frame
			if t := p.trace(); t != nil && t.frame != nil && t.queue == i {
				f, t.frame = t.frame, nil
			} else {
				f = p.oldest(q).Pop()
			}
			p.countAt(now)
			p.countDrop(q, p.unqueue(q, f))
			return f, q
		}
	}
	return nil, nil
}

// unqueue stops counting a frame as waiting, and returns its amount.
func (p *Port) unqueue(q *Queue, f *packet.Frame) Amount {
	a := AmountOf(f)
	q.Waiting.Sub(a)
	p.Waiting.Sub(a)
	if q.Waiting.Packets == 0 {
		q.Deficit = 0 // an idle queue saves no credit
	}
	return a
}

// schedule returns the queue that sends next, on a port where something waits.
func (p *Port) schedule() *Queue {
	if p.Scheduler != topo.DeficitRoundRobin {
		i := len(p.Queues) - 1
		for p.Queues[i].Waiting.Packets == 0 {
			i--
		}
		return &p.Queues[i]
	}
	for {
		q := &p.Queues[p.turn]
		if f := q.frames.Front(); f != nil {
			if size := AmountOf(f).Bytes; size <= q.Deficit {
				q.Deficit -= size
				return q
			}
		}
		p.nextTurn()
	}
}

// nextTurn moves deficit round robin on to the next queue, and returns it.
func (p *Port) nextTurn() *Queue {
	p.turn = (p.turn + 1) % len(p.Queues)
	q := &p.Queues[p.turn]
	if q.Waiting.Packets > 0 {
		q.Deficit += q.Quantum()
	}
	return q
}
