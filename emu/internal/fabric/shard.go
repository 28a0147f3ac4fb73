package fabric

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tppnet/tppnet/internal/egress"
	"github.com/tppnet/tppnet/internal/packet"
)

// A Worker runs a shard for a driver. Any goroutine but its own calls its methods.
type Worker interface {
	// Do calls fn between two packets, with the shard at the present, and waits.
	// It still does so once the network has closed.
	Do(fn func(now packet.Time))
	// Apply is Do for a change to the network, which must come after whatever
	// hosts have sent, even at this very instant.
	Apply(fn func(now packet.Time))
	// Wake makes the worker call [Shard.Run] soon. The worker may call it too.
	Wake()
}

// A Shard is the part of a fabric that one worker runs. Only the worker may call
// its methods, except [Shard.Post].
type Shard struct {
	fabric *Fabric
	worker Worker
	pool   packet.Pool
	clock  packet.Time // no event that has run was later

	lines      [urgencies]agenda // of the nodes that have events
	members    [urgencies]int    // how many nodes have each urgency
	lookahead  time.Duration     // no link to a host has ever been shorter
	taps       int
	crossings  agenda // apart from the nodes' events, because they have slack
	tasks      []task // taken from the mailbox, and yet to run
	prefetcher packet.Prefetcher
	sorting    []flowFrame

	nodes         map[*node]bool
	switches      []*Switch
	retired       dropCounts // of what has been removed
	mostCrossings uint16
	faults        *Faults // nil without any

	shortcuts       bool
	shortcutPackets uint64
	reservations    []*reservation
	reserving       bool // hosts may make new ones

	mailbox struct {
		sync.Mutex
		tasks []task
		any   atomic.Bool
	}
}

type task struct {
	posted packet.Time
	flow   uint64
	fn     func(now packet.Time)
}

// SetWorker gives the shard its worker.
func (s *Shard) SetWorker(w Worker) { s.worker = w }

// Worker returns the shard's worker. Anyone may call it.
func (s *Shard) Worker() Worker { return s.worker }

// Pool returns the pool for the frames that enter this shard.
func (s *Shard) Pool() *packet.Pool { return &s.pool }

// Clock returns the time up to which the shard has run.
func (s *Shard) Clock() packet.Time { return s.clock }

// Post has the worker call fn, once the shard has reached the present. Anyone may
// call it, and it never waits.
func (s *Shard) Post(fn func(now packet.Time)) { s.post(0, fn) }

func (s *Shard) post(flow uint64, fn func(now packet.Time)) {
	s.mailbox.Lock()
	s.mailbox.tasks = append(s.mailbox.tasks, task{s.fabric.Now(), flow, fn})
	first := !s.mailbox.any.Swap(true)
	s.mailbox.Unlock()
	if first {
		s.worker.Wake()
	}
}

func (s *Shard) takeMail() {
	if !s.mailbox.any.Load() {
		return
	}
	s.mailbox.Lock()
	defer s.mailbox.Unlock()
	s.tasks = append(s.tasks, s.mailbox.tasks...)
	clear(s.mailbox.tasks)
	s.mailbox.tasks = s.mailbox.tasks[:0]
	s.mailbox.any.Store(false)
}

// Next returns when [Shard.Run] next has something to do.
func (s *Shard) Next() packet.Time {
	return min(s.nextTask(), s.nextEvent())
}

func (s *Shard) nextEvent() packet.Time {
	next := min(s.nextInLines([urgencies]time.Duration{}), s.crossings.first().due)
	for _, r := range s.reservations {
		next = min(next, r.next())
	}
	return next
}

// NextAwaited returns a time before which nothing happens at a host that someone may
// be waiting for. A driver that runs the shard whenever anyone looks at it can sleep
// until then.
func (s *Shard) NextAwaited() packet.Time {
	ahead := s.lookahead
	if s.members[awaitedHost] == 0 {
		ahead = max(ahead, leastQuietSlack)
	}
	return min(s.nextTask(), s.nextInLines([urgencies]time.Duration{quietHost: min(ahead, maxRunAhead), innerNode: ahead}))
}

func (s *Shard) nextTask() packet.Time {
	s.takeMail()
	if len(s.tasks) == 0 {
		return Never
	}
	return s.tasks[0].posted
}

func (s *Shard) nextInLines(slack [urgencies]time.Duration) packet.Time {
	next := Never
	for u := range s.lines {
		if due := s.lines[u].first().due; due != Never {
			next = min(next, due+slack[u])
		}
	}
	return next
}

// Run runs the events that are due by now, and the tasks that were posted by
// postedBy. It stops early to return an end whose outbox the driver must carry;
// the driver then calls it again. It returns nil when all is done.
func (s *Shard) Run(now, postedBy packet.Time) *End {
	s.takeMail()
	for len(s.tasks) > 0 && s.tasks[0].posted <= postedBy {
		posted := s.tasks[0].posted
		if e := s.runUntil(posted); e != nil {
			return e
		}
		together := 1
		for together < len(s.tasks) && s.tasks[together].posted == posted {
			together++
		}
		s.runTasks(s.tasks[:together])
		s.tasks = s.tasks[together:]
	}
	return s.runUntil(now)
}

// runTasks runs the tasks of one instant.
func (s *Shard) runTasks(tasks []task) {
	s.interruptAll()
	if s.fabric.config.Repeatable {
		// As in sortByFlow, which flow comes first varies with the time.
		rank := func(t task) uint64 { return min(t.flow, 1) * mix(t.flow^uint64(t.posted)) }
		slices.SortStableFunc(tasks, func(a, b task) int { return cmp.Compare(rank(a), rank(b)) })
	}
	for _, t := range tasks {
		t.fn(s.clock)
	}
	clear(tasks)
}

func (s *Shard) runUntil(limit packet.Time) *End {
	if !s.shortcuts || s.faults != nil {
		return s.runEvents(limit)
	}
	for next := s.nextEvent(); next <= limit; next = s.nextEvent() {
		tickEnd := min(packet.Time(egress.TickAt(next)+1)*egress.TickLength-1, limit)
		s.reserving = true
		e := s.runEvents(tickEnd)
		s.reserving = false
		if e != nil {
			return e
		}
		s.runReservations(tickEnd)
	}
	s.clock = max(s.clock, limit)
	return nil
}

func (s *Shard) runEvents(limit packet.Time) *End {
	for {
		line, first := &s.lines[0], s.lines[0].first()
		for u := 1; u < len(s.lines) && s.fabric.config.RunAhead; u++ {
			if other := s.lines[u].first(); other.before(first) {
				line, first = &s.lines[u], other
			}
		}
		due, cross := first.due, s.crossings.first().due
		switch {
		case cross <= limit && (due > limit || cross+s.fabric.config.Slack <= due):
			return s.crossings.pop().owner.(*End)
		case due <= limit:
			e := line.pop()
			if e.kind == turnEvent {
				due = limit
			}
			e.owner.handle(e.kind, due)
		default:
			s.clock = max(s.clock, limit)
			return nil
		}
	}
}
