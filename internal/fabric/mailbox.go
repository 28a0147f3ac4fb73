package fabric

import "github.com/tppnet/tppnet/internal/packet"

// A task is a function on its way to a shard's worker.
type task struct {
	posted   packet.Time
	fn       func(now packet.Time)
	finished chan struct{} // nil if nobody waits
	panicked any
}

func (t *task) run(now packet.Time) {
	if t.finished != nil {
		// The function may be a user's. Its panic belongs to the goroutine that
		// waits for it, not to the worker.
		defer func() {
			t.panicked = recover()
			close(t.finished)
		}()
	}
	t.fn(now)
}

// post has the worker run fn, unless it has stopped, and does not wait.
func (s *Shard) post(fn func(now packet.Time)) { s.submit(&task{fn: fn}) }

func (s *Shard) submit(t *task) {
	t.posted = s.fabric.Now()
	select {
	case s.mailbox <- t:
		s.medium.Wake()
	case <-s.stopped:
	}
}

// do runs fn between two packets and waits for it. Once the worker has stopped,
// fn still runs, on the state that the worker left.
func (s *Shard) do(fn func(now packet.Time)) {
	t := &task{fn: fn, finished: make(chan struct{})}
	s.submit(t)
	select {
	case <-t.finished:
	case <-s.stopped:
		select {
		case <-t.finished:
		default:
			s.afterStop.Lock()
			t.run(s.clock)
			s.afterStop.Unlock()
		}
	}
	if t.panicked != nil {
		panic(t.panicked)
	}
}

// Stop says that the worker will never touch the shard again.
func (s *Shard) Stop() {
	s.afterStop.Lock()
	defer s.afterStop.Unlock()
	s.closed = true
	close(s.stopped)
}
