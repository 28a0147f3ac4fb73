package main

import (
	"cmp"
	"slices"
	"time"

	"github.com/tppnet/tppnet/apps/microburst"
	"github.com/tppnet/tppnet/experiments/internal/experiment"
	"github.com/tppnet/tppnet/topo"
)

// A comparison sets the TPPs' samples against the switches' records.
type comparison struct {
	// Of the samples, found have a record at their queue. Of those, equal have its
	// depth and, if the TPP read the clock, its time.
	samples, found, equal int
	// extraBytes sums how much longer a packet was at the switch than at its receiver,
	// and lag how much later its sample is.
	extraBytes int
	lag        time.Duration
}

// add finds each of a queue's samples in its records, by flow and IP ID, and marks
// the record. Where the ID has wrapped, it takes the last that is not later than the
// sample.
func (c *comparison) add(q *queue, clock bool) {
	type key struct {
		flow flowKey
		id   uint16
	}
	// The indexes count from 1, so that 0 is none.
	last, previous := make(map[key]int32, len(q.records)), make([]int32, len(q.records)+1)
	for i, r := range q.records {
		k := key{r.flow, r.id}
		previous[i+1] = last[k]
		last[k] = int32(i + 1)
	}
	c.samples += len(q.samples)
	for _, s := range q.samples {
		i := last[key{s.flow, s.id}]
		for i != 0 && micros(q.records[i-1].time) > s.time {
			i = previous[i]
		}
		if i == 0 {
			continue
		}
		r := &q.records[i-1]
		r.sampled = true
		c.found++
		c.extraBytes += int(r.length - s.length)
		c.lag += s.time - r.time
		if r.depth == s.depth && (!clock || micros(r.time) == s.time) {
			c.equal++
		}
	}
}

// micros cuts a time to the resolution of the clock that TPPs read.
func micros(t time.Duration) time.Duration { return t.Truncate(time.Microsecond) }

// coverage counts the packets that switches sent on to hosts in time to arrive before
// the stamping ended, and those of them whose sample reached the collector. It leaves
// out links that may lose packets.
func (o *outcome) coverage() (sampled, delivered int) {
	const margin = 50 * time.Millisecond
	for _, q := range o.queues {
		if !q.toHost || !q.lossless {
			continue
		}
		frame := 0
		for _, r := range q.records {
			frame = max(frame, int(r.length))
		}
		for _, r := range q.records {
			if r.time+longestToSend(q.shape, int(r.depth+2)*frame)+q.shape.Delay+q.shape.Jitter+margin > o.stopped {
				continue
			}
			delivered++
			if r.sampled {
				sampled++
			}
		}
	}
	return sampled, delivered
}

// longestToSend bounds the time that a link takes for so many bytes. A trace may have an
// outage anywhere, so only whole periods of it count.
func longestToSend(s topo.Shape, bytes int) time.Duration {
	if s.Trace.IsZero() {
		return s.Rate.TimeFor(bytes)
	}
	return time.Duration(int64(bytes)/(int64(s.Trace.Len())*topo.TraceBytes)+1) * s.Trace.Period()
}

// lossless reports whether every packet that joins a link's queue arrives, once.
func lossless(l topo.Link, s topo.Shape) bool {
	dropsAtHead := func(a topo.AQM) bool {
		switch a.(type) {
		case topo.CoDel, topo.FQCoDel:
			return true
		}
		return false
	}
	return !slices.ContainsFunc(experiment.AQMs(s), dropsAtHead) && s.Loss == 0 && s.Corrupt == 0 && s.Duplicate == 0 && len(l.Changes) == 0
}

// A busyPeriod is a burst without its flows.
type busyPeriod struct {
	start, end time.Duration
	peak       int
}

// busyPeriods finds the bursts in a queue's records. It follows the definition of
// [microburst.Burst] and shares no code with the app, so that it can check the app.
func busyPeriods(records []record, threshold int) []busyPeriod {
	const idleTimeout, maxBurst = 100 * time.Millisecond, time.Second
	records = slices.Clone(records)
	slices.SortFunc(records, func(a, b record) int {
		return cmp.Or(cmp.Compare(micros(a.time), micros(b.time)), cmp.Compare(a.depth, b.depth))
	})
	var bursts []busyPeriod
	var current busyPeriod
	for i, r := range records {
		now := micros(r.time)
		if i == 0 || r.depth == 0 || now-current.end > idleTimeout || now-current.start >= maxBurst {
			if current.peak >= threshold {
				bursts = append(bursts, current)
			}
			current = busyPeriod{start: now}
		}
		current.end, current.peak = now, max(current.peak, int(r.depth))
	}
	if current.peak >= threshold {
		bursts = append(bursts, current)
	}
	return bursts
}

// burstAgreement returns the percentage of bursts that the app and the switches both
// have, with the same queue, start, end and peak. A packet that is dropped further on
// takes its TPP with it, so the switches' bursts are those of the packets that arrived.
// Without any burst on either side, ok is false.
func (o *outcome) burstAgreement(threshold int) (agreement float64, ok bool) {
	type key struct {
		queue microburst.Queue
		busyPeriod
	}
	want, total := make(map[key]int), 0
	for _, q := range o.queues {
		arrived := slices.DeleteFunc(slices.Clone(q.records), func(r record) bool { return !r.sampled })
		for _, p := range busyPeriods(arrived, threshold) {
			want[key{q.Queue, p}]++
			total++
		}
	}
	both := 0
	for _, b := range o.bursts {
		if k := (key{b.Queue, busyPeriod{b.Start, b.Start + b.Duration, b.Peak}}); want[k] > 0 {
			want[k]--
			both++
		}
	}
	total = max(total, len(o.bursts))
	return percent(both, total), total > 0
}
