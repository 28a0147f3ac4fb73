// Command endhost reproduces the TPP paper's measurements of its end-host stack: what
// TPPs on a share of the packets cost TCP, and what a long list of filters does. The
// speeds are this machine's, so they are compared as ratios to their own baseline.
//
//	go run ./experiments/endhost
//	go run ./experiments/endhost -offloads -duration 45s -repeats 100
package main

import (
	"context"
	_ "embed"
	"errors"
	"flag"
	"fmt"
	"slices"
	"time"

	"gonum.org/v1/plot"

	"github.com/tppnet/tppnet/experiments/internal/experiment"
	"github.com/tppnet/tppnet/topo"
)

//go:embed endhost.yaml
var oneLink []byte

// minRate carries one write of each of 1,000 flows in a few seconds.
const minRate = 100 * topo.Mbps

func main() { experiment.Main(spec()) }

// A scenario is what the command line asks for.
type scenario struct {
	repeats  int
	offloads bool
	from, to string
	// shaped says that a link between them has a rate, a trace, a delay or loss.
	shaped bool
	rows   [][]string // of the samples
}

func spec() experiment.Spec {
	var s scenario
	return experiment.Spec{
		Name: "endhost",
		About: "The cost of the end-host stack: TCP's throughput at full speed, with 260-byte TPPs on a share of its packets, " +
			"and with up to 1,000 filters. Each is compared with the paper as a ratio to its own baseline.",
		Topology: oneLink, Saturates: true, NeedsLinux: true,
		Duration: 18 * time.Second, MinDuration: 10 * time.Millisecond,
		Flags: func(flags *flag.FlagSet) {
			flags.IntVar(&s.repeats, "repeats", 40, "how often each setting is tried; the trials share a phase's duration")
			flags.BoolVar(&s.offloads, "offloads", false, "leave the sender's segmentation offload on; the paper had it off")
		},
		Prepare: s.prepare,
		Run:     s.run,
	}
}

func (s *scenario) prepare(r *experiment.Run) error {
	hosts := r.Topology.Hosts
	switch {
	case s.repeats < 1 || s.repeats > 1000:
		return fmt.Errorf("-repeats is %d; give 1 to 1000", s.repeats)
	case len(hosts) < 2:
		return errors.New("the topology needs two hosts: the first sends, and the last receives")
	}
	s.from, s.to = hosts[0].Name, hosts[len(hosts)-1].Name
	route := r.Topology.Paths(nil).Route(s.from, s.to)
	if route == nil {
		return fmt.Errorf("no path leads from the first host, %s, to the last, %s; link them", s.from, s.to)
	}
	for _, hop := range route {
		if rate := hop.Shape.MeanRate(); rate > 0 && rate < minRate {
			return fmt.Errorf("a link from %s to %s has %v, too slow for 1,000 flows to take their turns; give it %v or more, or no rate", s.from, s.to, rate, minRate)
		}
	}
	s.shaped = slices.ContainsFunc(route, func(hop topo.Hop) bool { return hop.Shape.MeanRate() > 0 || hop.Shape.Delay > 0 || hop.Shape.Loss > 0 })
	return nil
}

func (s *scenario) run(ctx context.Context, r *experiment.Run) error {
	if s.shaped {
		const warning = "A link on the way has a rate, a trace, a delay or loss, so the speeds may be the link's and not the stack's, and are not checked against the paper's. " +
			"Every flow sends at least 20 segments in every trial, which takes long on a slow link; -repeats shortens it."
		r.Say("endhost: " + warning)
		r.Note(warning)
	}
	rows := [][]*plot.Plot{make([]*plot.Plot, 2), make([]*plot.Plot, 2)}
	defer func() {
		if len(s.rows) > 0 {
			r.CSV("endhost", trialHeader, s.rows)
		}
		if rows[0][0] != nil {
			r.Figure("endhost", rows...)
		}
	}()
	sampling, err := s.sampling(ctx, r)
	if err != nil {
		return err
	}
	rows[0][0], rows[0][1] = sampling.throughputPanels()
	rows[1][0] = sampling.headerPanel()
	filters, err := s.filters(ctx, r)
	if err != nil {
		return err
	}
	rows[1][1] = filters.panel()
	r.Note(fmt.Sprintf("Every setting is tried %d times, in a new random order each time. A ratio is the median, over those repeats, of a trial's speed "+
		"against its baseline's in the same repeat. Network throughput counts the Ethernet frames that leave the sender, TPPs included.", s.repeats))
	r.Note("The speeds cannot be compared with the paper's, only their ratios. Our shim runs in a thread of its own in user space, and hands the " +
		"receiver runs of segments at once, as a network card does. On the built-in network one thread serves both hosts, so more flows are no faster than one. Without " +
		"segmentation offload most of the time goes to the kernel's work on each packet; -offloads takes that from the baseline, and stamping then costs more.")
	r.Note("A link without a rate carries a packet in no time, so here packets wait for the processor and not in a modelled queue. The fidelity " +
		"report calls that lateness, and may fail the run for it, which takes nothing from these results. Kernel drops would: they disturb TCP.")
	return nil
}
