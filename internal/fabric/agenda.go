package fabric

import (
	"math"

	"github.com/tppnet/tppnet/internal/packet"
)

// Never is the time of an event that is not going to happen.
const Never = packet.Time(math.MaxInt64)

type eventKind uint8

const (
	hostSent  eventKind = iota // the first frame of end.sent is due
	arrival                    // the first frame of end.arriving is due
	wireFree                   // the wire can take the next queued frame
	mustCross                  // the first frame of end.outbox is due
)

// An event is part of its end, so scheduling it allocates nothing.
type event struct {
	end  *end
	kind eventKind
	slot int // its place in the agenda, from 1; 0 when it is not scheduled
}

func (e *event) scheduled() bool { return e.slot != 0 }

type entry struct {
	due   packet.Time
	order uint64 // events at one time run as they were scheduled
	event *event
}

func (a entry) before(b entry) bool { return a.due < b.due || a.due == b.due && a.order < b.order }

// An agenda is a binary heap of events. container/heap's interface calls would
// cost more than the rest of a hop.
type agenda struct {
	heap  []entry
	count uint64
}

// next returns when the first event is due.
func (a *agenda) next() packet.Time {
	if len(a.heap) == 0 {
		return Never
	}
	return a.heap[0].due
}

// schedule makes e happen at due, unless it is to happen sooner already.
func (a *agenda) schedule(e *event, due packet.Time) {
	i := e.slot - 1
	if i < 0 {
		i = len(a.heap)
		a.heap = append(a.heap, entry{})
	} else if a.heap[i].due <= due {
		return
	}
	a.count++
	a.rise(i, entry{due, a.count, e})
}

// cancel takes e off the agenda, if it is on it.
func (a *agenda) cancel(e *event) {
	if e.scheduled() {
		a.rise(e.slot-1, entry{math.MinInt64, 0, e})
		a.pop()
	}
}

func (a *agenda) rise(i int, x entry) {
	for i > 0 && x.before(a.heap[(i-1)/2]) {
		a.place(i, a.heap[(i-1)/2])
		i = (i - 1) / 2
	}
	a.place(i, x)
}

// pop removes the first event, which must exist.
func (a *agenda) pop() *event {
	first, n := a.heap[0].event, len(a.heap)-1
	x := a.heap[n]
	a.heap = a.heap[:n]
	first.slot = 0
	if n == 0 {
		return first
	}
	i := 0
	for child := 1; child < n; child = 2*i + 1 {
		if child+1 < n && a.heap[child+1].before(a.heap[child]) {
			child++
		}
		if x.before(a.heap[child]) {
			break
		}
		a.place(i, a.heap[child])
		i = child
	}
	a.place(i, x)
	return first
}

func (a *agenda) place(i int, x entry) { a.heap[i], x.event.slot = x, i+1 }
