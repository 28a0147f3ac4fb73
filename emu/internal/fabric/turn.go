package fabric

import (
	"time"

	"github.com/tppnet/tppnet/internal/packet"
	"github.com/tppnet/tppnet/topo"
)

// Each node has an agenda of its own, and its shard has agendas of nodes, ranked by
// their first events. The first node gets a turn. Nothing that another node has yet to
// do can reach it sooner than its shortest link takes, so it may run that far ahead.
// The results are those of running all events in order, but a node's tables and ports
// stay in the processor's cache for many packets, however large the network is.
// Without [Config.RunAhead], all events are simply on the first of the shard's agendas.

// maxRunAhead bounds a turn, in which frames gather at the ends of the node's links.
const maxRunAhead = 100 * time.Microsecond

// An urgency says how soon after a node's event its shard has to run; see
// [Shard.NextAwaited].
type urgency uint8

const (
	awaitedHost urgency = iota // a goroutine or a process may be waiting for the event
	quietHost                  // only state machines are
	innerNode                  // a switch
	urgencies
)

// While no host is awaited, events may wait for so long even if links have no delay.
const leastQuietSlack = 10 * time.Microsecond

// leastDelay returns how long a frame takes over a link, at the least.
func leastDelay(shape topo.Shape) time.Duration { return max(shape.Delay-shape.Jitter, 0) }

// schedule makes one of the node's events happen at due, unless it is to happen
// sooner already.
func (n *node) schedule(e *event, due packet.Time) {
	if n.events.schedule(e, due) && e.slot == 1 && n.waitsInLine() {
		n.line().advance(&n.turn, n.events.first())
	}
}

func (n *node) cancel(e *event) {
	n.leaveLine()
	n.events.cancel(e)
	n.joinLine()
}

func (n *node) waitsInLine() bool { return !n.running && n.events == &n.own }

// line returns the agenda in which the node waits for its turn.
func (n *node) line() *agenda { return &n.shard.lines[n.urgency] }

func (n *node) leaveLine() { n.line().cancel(&n.turn) }

func (n *node) joinLine() {
	if n.waitsInLine() && n.own.first().due != Never {
		n.line().advance(&n.turn, n.own.first())
	}
}

func (n *node) setUrgency(u urgency) {
	if u == n.urgency {
		return
	}
	n.leaveLine()
	n.shard.members[n.urgency]--
	n.urgency = u
	n.shard.members[n.urgency]++
	n.joinLine()
}

// handle is the node's turn: it runs its first event, and those that it may run
// ahead to, up to a limit.
func (n *node) handle(_ eventKind, limit packet.Time) {
	due := n.events.first().due
	if n.shard.taps == 0 {
		limit = min(limit, due+n.runAhead-1)
	} else {
		limit = due - 1 // a capture wants the packets of all its links in order
	}
	if n.runAhead > 0 && n.shard.isLarge() {
		n.prefetch(limit)
	}
	n.running = true
	for {
		e := n.events.pop()
		e.owner.handle(e.kind, due)
		if due = n.events.first().due; due > limit || due == Never {
			break
		}
	}
	n.running = false
	n.joinLine()
}

// popDue removes a list's first frame, or the first segment of a train that a reservation
// has left, if it is due. If not, it has the event happen when it is.
func (n *node) popDue(l *packet.List, e *event, due packet.Time) *packet.Frame {
	f := l.Front()
	if f == nil {
		return nil
	}
	if f.Meta().Due > due {
		n.schedule(e, f.Meta().Due)
		return nil
	}
	if f.IsTrain() {
		return l.PopSegments(1)
	}
	l.PrefetchSecond()
	return l.Pop()
}

// A Timer calls a host's stack at a model time. Only the worker uses it.
type Timer struct {
	host  *Host
	fire  func(now packet.Time)
	event event
}

// NewTimer returns a timer that is not set.
func (h *Host) NewTimer(fire func(now packet.Time)) *Timer {
	t := &Timer{host: h, fire: fire}
	t.event = newEvent(timerEvent, h.shard.fabric.SeedFor("timer", h.name), t)
	return t
}

func (t *Timer) handle(_ eventKind, due packet.Time) { t.fire(t.host.at(due)) }

// Set makes the timer fire at a time, unless it is to fire sooner already.
func (t *Timer) Set(at packet.Time) { t.host.schedule(&t.event, at) }

// Stop keeps the timer from firing.
func (t *Timer) Stop() { t.host.cancel(&t.event) }
