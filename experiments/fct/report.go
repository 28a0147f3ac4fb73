package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tppnet/tppnet/emu/traffic"
	"github.com/tppnet/tppnet/experiments/internal/experiment"
	"github.com/tppnet/tppnet/topo"
)

// judge adds one congestion control's checks and observations.
func (s *study) judge(r *experiment.Run, o *outcome) {
	all := o.summarize(s.bySize())
	r.Check(experiment.Check{
		Name: o.control + "/complete", Unit: "flows", Measured: float64(len(o.flows) - all.incomplete), Expected: float64(len(o.flows)), Source: experiment.Derived,
	}.Exactly())
	if followsShortestPaths(r.Topology) && !hasTraces(r.Topology) {
		r.Check(experiment.Check{Name: o.control + "/faster than ideal", Unit: "flows", Measured: float64(s.tooFast(o)), Source: experiment.Derived}.Exactly())
	}
	if i := slices.IndexFunc(o.flows, func(f traffic.Outcome) bool { return f.Err != nil }); i >= 0 {
		f := o.flows[i]
		r.Note(fmt.Sprintf("With %s, %d of %d flows did not complete. The first, from %s to %s, got %d of %d bytes (%v). flows.csv has them all. "+
			"They count as infinitely slow, and a percentile that they reach has no value.", o.control, all.incomplete, len(o.flows), f.Src, f.Dst, f.Received, f.Bytes, f.Err))
	}

	observe := func(name, unit string, value float64) {
		if isFinite(value) {
			r.Observe(experiment.Observation{Name: o.control + "/" + name, Unit: unit, Measured: value})
		}
	}
	short := o.summarize(s.shortFlows())
	var retransmits int64
	for _, f := range o.flows {
		retransmits += f.Retransmits
	}
	observe("median slowdown", "times", all.median)
	observe("p99 slowdown", "times", all.p99)
	observe("median slowdown up to 100 kB", "times", short.median)
	observe("p99 slowdown up to 100 kB", "times", short.p99)
	observe("p99 queue", "kB", o.queues.percentile(0.99)/1000)
	observe("drops", "packets", float64(o.drops))
	observe("retransmissions", "segments", float64(retransmits))
}

func isFinite(x float64) bool { return !math.IsInf(x, 0) && !math.IsNaN(x) }

// followsShortestPaths reports whether packets can take no other paths than those for which
// the ideal times are.
func followsShortestPaths(top *topo.Topology) bool {
	goesDown := func(c topo.Change) bool { return c.State != topo.LinkUnchanged }
	return !slices.ContainsFunc(top.Switches, func(s topo.Switch) bool { return len(s.Routes)+len(s.Rules) > 0 }) &&
		!slices.ContainsFunc(top.Hosts, func(h topo.Host) bool { return len(h.Routes)+len(h.Commands) > 0 }) &&
		!slices.ContainsFunc(top.Links, func(l topo.Link) bool { return slices.ContainsFunc(l.Changes, goesDown) })
}

// tooFast counts the flows that beat their ideal times, which only a fault in the emulator or
// in the arithmetic would let them.
func (s *study) tooFast(o *outcome) (count int) {
	for i, f := range o.flows {
		if f.Err == nil && f.FCT+s.paths.tolerance < s.ideal[i] && s.ideal[i] != leastIdeal {
			count++
		}
	}
	return count
}

// enoughFlows is how many it takes for the built-in study to show its point.
const enoughFlows = 300

// compare adds what holds across the congestion controls.
func (s *study) compare(r *experiment.Run, done []*outcome) {
	if first, d := done[0], s.workload.Duration; d > 0 && first.busy > d && len(s.flows) >= enoughFlows {
		r.Note(fmt.Sprintf("The link %s was offered %.0f%% of its rate, so slowdowns grow with the duration. Lower -load for a steady state.",
			first.busiest, 100*float64(first.busy)/float64(d)))
	}
	cubic := slices.IndexFunc(done, func(o *outcome) bool { return o.control == "cubic" })
	if cubic < 0 || r.Given("topo") || r.Given("flows") || slices.ContainsFunc(randomFlags, r.Given) || len(s.flows) < enoughFlows {
		return
	}
	short := s.shortFlows()
	for _, o := range done {
		if o.control != "dctcp" && o.control != "hpcc" {
			continue
		}
		r.Check(experiment.Check{
			Name: o.control + "/p99 queue against cubic's", Unit: "times", Expected: 0.5, Source: experiment.Derived,
			Measured: o.queues.percentile(0.99) / done[cubic].queues.percentile(0.99),
		}.AtMost(), experiment.Check{
			Name: o.control + "/median slowdown up to 100 kB against cubic's", Unit: "times", Expected: 1, Source: experiment.Derived,
			Measured: o.summarize(short).median / done[cubic].summarize(short).median,
		}.AtMost())
	}
}

// seconds writes a time exactly.
func seconds(d time.Duration) string {
	return strings.TrimSuffix(strings.TrimRight(fmt.Sprintf("%d.%09d", d/time.Second, d%time.Second), "0"), ".")
}

func slowdownCell(x float64) string {
	if math.IsInf(x, 1) {
		return "inf"
	}
	return experiment.Cell(x)
}

func whole[T int | int64](n T) string { return strconv.FormatInt(int64(n), 10) }

// write adds the CSV files.
func (s *study) write(r *experiment.Run, done []*outcome) {
	header := []string{"src", "dst", "bytes", "start_s", "fct_s", "cc", "ideal_s", "slowdown", "received_bytes", "retransmits", "status"}
	r.CSVSeq("flows", header, func(yield func([]string) bool) {
		for _, o := range done {
			for i := range o.flows {
				if !yield(s.flowRow(o, i)) {
					return
				}
			}
		}
	})

	var slowdowns, queues, peaks [][]string
	groups := s.groups()
	for _, o := range done {
		for _, g := range groups {
			sum := o.summarize(g)
			slowdowns = append(slowdowns, []string{
				o.control, whole(s.flows[g[0]].Bytes), whole(s.flows[g[len(g)-1]].Bytes), whole(len(g)), whole(sum.incomplete), slowdownCell(sum.median), slowdownCell(sum.p99),
			})
		}
		for bucket, count := range o.queues.counts {
			if count > 0 {
				queues = append(queues, []string{o.control, whole(bucketStart(bucket)), whole(count)})
			}
		}
		for i, bytes := range o.queues.peaks {
			peaks = append(peaks, []string{o.control, seconds(time.Duration(i) * o.queues.interval), whole(bytes)})
		}
	}
	r.CSV("slowdown", []string{"cc", "from_bytes", "to_bytes", "flows", "incomplete", "median", "p99"}, slowdowns)
	r.CSV("queues", []string{"cc", "queue_bytes", "packets"}, queues)
	r.CSV("longest-queue", []string{"cc", "time_s", "queue_bytes"}, peaks)
}

func (s *study) flowRow(o *outcome, i int) []string {
	f := o.flows[i]
	fct, ideal, status := seconds(f.FCT), "", "complete"
	if f.Err != nil {
		fct, status = "", f.Err.Error()
	}
	if s.ideal[i] > 0 {
		ideal = seconds(s.ideal[i])
	}
	return []string{
		f.Src, f.Dst, whole(f.Bytes), seconds(f.Start), fct, o.control, ideal, slowdownCell(o.slowdowns[i]), whole(f.Received), whole(f.Retransmits), status,
	}
}
