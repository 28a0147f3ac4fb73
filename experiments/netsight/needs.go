package main

import (
	"fmt"
	"slices"
	"time"

	"github.com/tppnet/tppnet/experiments/internal/experiment"
	"github.com/tppnet/tppnet/topo"
)

const (
	defaultPeriod = 4 * time.Millisecond
	// maxChosenDuration is the most that a phase is lengthened to without being asked.
	maxChosenDuration = 30 * time.Second
	// stampedSize is about that of a frame with its TPP.
	stampedSize = frameSize + 150
	hostTTL     = 64
)

// checkTopology refuses what would make a check fail through no fault of the tools.
func (s *scenario) checkTopology() error {
	for _, l := range s.top.Links {
		impaired := func(shape topo.Shape) bool { return shape.Loss+shape.Corrupt+shape.Duplicate+shape.Reorder > 0 }
		if impaired(l.Forward) || impaired(l.Reverse) || len(l.Changes) > 0 {
			return fmt.Errorf("link %s-%s loses, damages, duplicates or reorders packets, or changes with time; "+
				"take that out, since the network must be healthy until the faults are planted", l.A.Node, l.B.Node)
		}
	}
	if err := experiment.RefuseTraces(s.top, "the faults are timed by the links' rates"); err != nil {
		return err
	}
	for _, sw := range s.top.Switches {
		if len(sw.Rules)+len(sw.Routes) > 0 {
			return fmt.Errorf("switch %s has rules or routes of its own; take them out, since the policy expects shortest paths", sw.Name)
		}
		if sw.NoTPPWrites {
			return fmt.Errorf("switch %s has tpp_writes: false; take that out, since a TPP is to repair a route", sw.Name)
		}
	}
	for _, h := range s.top.Hosts {
		if h.Name != s.collector && s.tenant[h.Name] == "" {
			return fmt.Errorf("no path leads from %s through switches to the collector, %s; link them", h.Name, s.collector)
		}
		if h.MTU < frameSize {
			return fmt.Errorf("host %s has an MTU of %d; give it at least %d", h.Name, h.MTU, frameSize)
		}
	}
	return nil
}

// slowestLink returns the lowest rate, or zero if none is limited, and the longest
// time that a link takes for a frame.
func (s *scenario) slowestLink() (rate topo.Rate, latency time.Duration) {
	for _, l := range s.top.Links {
		for _, shape := range []topo.Shape{l.Forward, l.Reverse} {
			if shape.Rate > 0 && (rate == 0 || shape.Rate < rate) {
				rate = shape.Rate
			}
			latency = max(latency, shape.Delay+shape.Jitter+shape.Rate.TimeFor(stampedSize))
		}
	}
	return rate, latency
}

// roundTrip bounds that of any shortest path, on an idle network.
func (s *scenario) roundTrip() time.Duration {
	_, latency := s.slowestLink()
	return 2 * time.Duration(s.paths.Diameter()+1) * latency
}

// minPeriod returns the period at which no link is more than 80% full. The worst is
// the loop's, which each packet for its victim crosses until its TTL runs out.
func (s *scenario) minPeriod() time.Duration {
	fanIn, victimFlows := map[string]int{}, 0
	for _, f := range s.flows {
		fanIn[f.to]++
		victimFlows = max(victimFlows, fanIn[f.to])
	}
	rate, _ := s.slowestLink()
	frames := victimFlows*hostTTL/2 + len(s.flows)
	return roundUp(rate.TimeFor(frames*stampedSize)*10/8, time.Millisecond)
}

// minDuration returns the shortest phase in which each fault is all but sure to show.
func (s *scenario) minDuration() time.Duration {
	// The lossy link may carry one flow only, for half of the phase. With six losses to
	// be expected, one run in 400 has none.
	const expectedLosses = 6
	forLosses := time.Duration(min(2*expectedLosses/float64(s.loss)*float64(s.period), float64(24*time.Hour)))
	// In the last quarter, packets must cross the network after the repair.
	return roundUp(slices.Max([]time.Duration{forLosses, 20 * s.period, 4 * (2*s.roundTrip() + 2*s.period)}), 10*time.Millisecond)
}

func roundUp(d, unit time.Duration) time.Duration { return (d + unit - 1).Truncate(unit) }

// fitTiming chooses the period and the duration, where the user has not, or says what
// they must be.
func (s *scenario) fitTiming() error {
	if !s.periodGiven {
		s.period = max(s.period, s.minPeriod())
	}
	need := s.minDuration()
	if !s.durationGiven && need <= maxChosenDuration {
		s.duration = max(s.duration, need)
	}
	if s.duration < need {
		return fmt.Errorf("with a packet every %v, a loss of %v and round trips of up to %v, the faults need longer to show; "+
			"give -duration %v or more, a higher -loss or faster links", s.period, s.loss, s.roundTrip().Round(time.Microsecond), need)
	}
	return nil
}
