package main

import (
	"context"
	"fmt"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"github.com/tppnet/tppnet/emu"
	"github.com/tppnet/tppnet/emu/traffic"
	"github.com/tppnet/tppnet/experiments/internal/experiment"
)

// An outcome is what one congestion control made of the flows.
type outcome struct {
	control string
	flows   []traffic.Outcome
	// slowdowns are infinite for the flows that are not complete.
	slowdowns []float64
	queues    *queueRecord
	drops     uint64
	// The busiest link needed so long for what it carried.
	busiest string
	busy    time.Duration
}

// intervals is how many parts of the flows' ideal time the queues are recorded in.
const intervals = 200

// measure runs the flows. If it is interrupted, it returns what there is as well.
func (s *study) measure(ctx context.Context, r *experiment.Run, control string) (o *outcome, err error) {
	err = r.Phase(ctx, control, func(n *emu.Network) error {
		var origin atomic.Int64
		origin.Store(math.MaxInt64)
		finishQueues := watchQueues(n, max(s.idealEnd(r)/intervals, 1), &origin)
		run, err := traffic.StartFlows(n.Hosts(), s.flows)
		if err != nil {
			return err
		}
		origin.Store(int64(n.Now()))
		w := s.newWatcher(r, run)
		err = r.Follow(ctx, control, w.step, w.status)
		run.Stop()
		r.EndMeasurement(n)
		o = &outcome{control: control, flows: run.Outcomes(), queues: finishQueues(), drops: n.Drops().Total()}
		o.findBusiest(n)
		for i, f := range o.flows {
			slowdown := math.Inf(1)
			if f.Err == nil {
				slowdown = max(float64(f.FCT)/float64(max(s.ideal[i], 1)), 1)
			}
			o.slowdowns = append(o.slowdowns, slowdown)
		}
		return err
	})
	return o, err
}

// limit returns how long a run may take, or zero.
func (s *study) limit(r *experiment.Run) time.Duration {
	if r.Given("flows") {
		return r.Duration
	}
	return 0
}

// idealEnd returns when the last flow would complete, if each were alone.
func (s *study) idealEnd(r *experiment.Run) (end time.Duration) {
	for i, f := range s.flows {
		end = max(end, f.Start+s.ideal[i])
	}
	if limit := s.limit(r); limit > 0 {
		return min(end, limit)
	}
	return end
}

func (o *outcome) findBusiest(n *emu.Network) {
	for _, link := range n.Links() {
		for _, l := range []*emu.Link{link, link.Reverse()} {
			if busy := time.Duration(leg{rate: l.Shape().MeanRate()}.time(float64(l.Stats().Sent.Bytes))); busy > o.busy {
				o.busiest, o.busy = l.String(), busy
			}
		}
	}
}

// A watcher waits for a run to end, or to stall.
type watcher struct {
	run          *traffic.FlowRun
	quiesce      func()
	began        time.Time
	limit, stall time.Duration
	total        float64         // bytes
	starts       []time.Duration // in order
	// It sleeps for pause, which is from shortest to longest.
	pause, shortest, longest time.Duration

	progress traffic.Progress
	// received is the exact count of bytes, which was first seen at movedAt.
	received int64
	movedAt  time.Time
}

// A step of virtual time should move about stepBytes, so that it takes a moment of real time.
const stepBytes = 16 << 20

func (s *study) newWatcher(r *experiment.Run, run *traffic.FlowRun) *watcher {
	const realPause = 100 * time.Millisecond
	w := &watcher{run: run, quiesce: r.Quiesce, began: time.Now(), movedAt: time.Now(), limit: s.limit(r), stall: s.stall, total: s.offeredBytes()}
	w.shortest, w.longest = realPause, realPause
	if r.Virtual() {
		// All hosts at once could move so much in the shortest pause.
		var capacity float64
		for name := range s.paths.hosts {
			for _, e := range s.paths.exits[name] {
				capacity += float64(bestLeg(&r.Topology.Links[e.link], e.reverse).rate) / 8
			}
		}
		w.shortest = min(time.Duration(stepBytes/max(capacity, 1)*float64(time.Second)), realPause) + time.Microsecond
		w.longest = time.Hour
	}
	w.pause = w.shortest
	w.starts = make([]time.Duration, len(s.flows))
	for i, f := range s.flows {
		w.starts[i] = f.Start
	}
	slices.Sort(w.starts)
	return w
}

// step sleeps for a while, and reports whether the run is over.
func (w *watcher) step() bool {
	elapsed := time.Since(w.began)
	pause := min(w.pause, w.stall)
	if next := w.progress.Started; next < len(w.starts) {
		pause = min(pause, max(w.starts[next]-elapsed, w.shortest))
	}
	if w.limit > 0 {
		pause = min(pause, w.limit-elapsed)
	}
	select {
	case <-w.run.Done():
	case <-time.After(pause):
	}
	w.quiesce()
	if p := w.run.Progress(); p.Completed+p.Failed == p.Flows {
		return true
	}
	return w.limit > 0 && time.Since(w.began) >= w.limit || w.stalled()
}

// stalled reports whether nothing has arrived for too long. While nothing does, the pauses
// grow.
func (w *watcher) stalled() bool {
	before := w.progress
	w.progress = w.run.Progress()
	if w.progress != before {
		w.pause, w.movedAt = w.shortest, time.Now()
		return false
	}
	w.pause = min(w.pause+w.pause/8, w.longest)
	if time.Since(w.movedAt) < w.stall || w.progress.Started < w.progress.Flows {
		return false
	}
	// Progress counts in steps, which slow flows may take longer to make.
	var received int64
	for _, o := range w.run.Outcomes() {
		received += o.Received
	}
	if received == w.received {
		return true
	}
	w.received, w.movedAt = received, time.Now()
	return false
}

func (w *watcher) status() (share float64, words string) {
	p := w.run.Progress()
	words = fmt.Sprintf("%d of %d flows complete, %d running", p.Completed, p.Flows, p.Started-p.Completed-p.Failed)
	if p.Failed > 0 {
		words += fmt.Sprintf(", %d failed", p.Failed)
	}
	elapsed := time.Since(w.began)
	share = float64(p.Received) / w.total
	if w.limit > 0 {
		share = max(share, float64(elapsed)/float64(w.limit))
	}
	return min(share, 1), fmt.Sprintf("%s, at %s", words, formatTime(elapsed))
}

func formatTime(d time.Duration) string {
	unit, name := timeUnit(d)
	return experiment.Number(float64(d)/float64(unit)) + " " + name
}

func timeUnit(d time.Duration) (time.Duration, string) {
	switch {
	case d < time.Millisecond:
		return time.Microsecond, "µs"
	case d < time.Second:
		return time.Millisecond, "ms"
	}
	return time.Second, "s"
}
