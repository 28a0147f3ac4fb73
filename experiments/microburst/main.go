// Command microburst reproduces the TPP paper's micro-burst figure: hosts send each
// other small messages over TCP, and a TPP in every packet shows the queues filling
// and draining between the moments at which a poller looks.
//
//	go run ./experiments/microburst
//	go run ./experiments/microburst -load 50 -message 64kB
package main

import (
	"context"
	_ "embed"
	"errors"
	"flag"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/tppnet/tppnet/experiments/internal/experiment"
	"github.com/tppnet/tppnet/topo"
)

//go:embed microburst.yaml
var paperNetwork []byte

// The paper's figures.
const (
	paperLoad    = 30 // percent
	paperMessage = 10_000
	paperHops    = 5
)

const (
	// maxHosts bounds the connections, of which each pair of hosts has two.
	maxHosts = 32
	// All samples are kept, in about 3 GB at most. A host keeps its packets' records
	// until the end, and the app lets it keep a million.
	maxSamples        = 8e6
	maxPacketsPerHost = 1e6
	// paperPhase is the longest that the paper's own TPP runs.
	paperPhase = 2 * time.Second
)

// A scenario is what the command line asks for.
type scenario struct {
	load      float64 // percent
	message   topo.Size
	poll      time.Duration
	threshold int
	clock     bool

	hops  int
	rates []topo.Rate // what each host offers
}

func main() { experiment.Main(spec()) }

func spec() experiment.Spec {
	var s scenario
	return experiment.Spec{
		Name: "microburst",
		About: "Micro-bursts: hosts send each other small messages over TCP, and a TPP in every packet records each queue that it joins. " +
			"The queues fill and drain within milliseconds, which polling seldom sees.",
		Topology: paperNetwork,
		Duration: 10 * time.Second, MinDuration: 500 * time.Millisecond,
		Flags: func(flags *flag.FlagSet) {
			flags.Float64Var(&s.load, "load", paperLoad, "what each host offers, in `percent` of its link's rate")
			flags.TextVar(&s.message, "message", topo.Size{Bytes: paperMessage}, "`size` of a message")
			flags.DurationVar(&s.poll, "poll", 100*time.Millisecond, "time between two looks of the poller")
			flags.IntVar(&s.threshold, "threshold", 10, "depth that makes a burst, in `packets`")
			flags.BoolVar(&s.clock, "clock", false, "run only the TPP that reads the switches' clocks, without the paper's before it")
		},
		Prepare: s.prepare,
		Run:     s.run,
	}
}

func (s *scenario) prepare(r *experiment.Run) error {
	hosts := r.Topology.Hosts
	switch {
	case !(s.load > 0 && s.load <= 100):
		return fmt.Errorf("-load is %v; give a percentage above 0 and up to 100", s.load)
	case s.message.Bytes < 100 || s.message.Bytes > 10<<20:
		return fmt.Errorf("-message is %v; give from 100B to 10MiB, as in 10kB", s.message)
	case s.poll < time.Millisecond || s.poll > r.Duration:
		return fmt.Errorf("-poll is %v; give from 1ms to the -duration", s.poll)
	case s.threshold < 1:
		return fmt.Errorf("-threshold is %d; give at least 1", s.threshold)
	case len(hosts) < 2 || len(hosts) > maxHosts:
		return fmt.Errorf("the topology has %d host(s), and each talks to every other; give it from 2 to %d", len(hosts), maxHosts)
	}
	for _, sw := range r.Topology.Switches {
		if sw.ID > 0xffff {
			return fmt.Errorf("switch %s has the ID %d, and the TPP's words have 16 bits; give it one up to 65535", sw.Name, sw.ID)
		}
	}
	const tcpHeaders = 52 // with IPv4's and the timestamps
	paths := r.Topology.Paths(nil)
	s.hops, s.rates = paperHops, make([]topo.Rate, len(hosts))
	// Both are for one second, and count an acknowledgement for each segment.
	samples, arrivals := 0.0, make([]float64, len(hosts))
	for i, from := range hosts {
		for j, to := range hosts {
			if i == j {
				continue
			}
			route, err := experiment.Route(r.Topology, paths, from.Name, to.Name)
			if err != nil {
				return err
			}
			rate := route[0].Shape.MeanRate()
			if rate == 0 {
				return fmt.Errorf("the link of %s has no rate for -load to be a share of; give one, as in rate: 100Mbps", from.Name)
			}
			s.hops, s.rates[i] = max(s.hops, len(route)-1), topo.Rate(s.load/100*float64(rate))
			segments := math.Ceil(float64(s.message.Bytes) / float64(max(min(from.MTU, to.MTU)-tcpHeaders, 1)))
			packets := segments * float64(s.rates[i]) / float64(8*s.message.Bytes*(len(hosts)-1))
			samples += 2 * packets * float64(len(route)-1)
			arrivals[i] += packets
			arrivals[j] += packets
		}
	}
	if most := min(maxSamples/samples, maxPacketsPerHost/slices.Max(arrivals)); r.Duration.Seconds() > most {
		return fmt.Errorf("-duration %v is too long at this load, since every sample is kept; give at most %v, or a lower -load",
			r.Duration, time.Duration(most*float64(time.Second)).Truncate(100*time.Millisecond))
	}
	return nil
}

// run has two phases. The first checks the paper's TPP. That carries no time, so the
// second finds the bursts with a TPP that also reads the switches' clocks.
func (s *scenario) run(ctx context.Context, r *experiment.Run) error {
	var last *outcome
	defer func() {
		if last != nil {
			s.describe(r, last)
			s.draw(r, last)
			last.tabulate(r)
		}
	}()
	phase := func(name string, duration time.Duration, clock bool) error {
		o, err := s.measure(ctx, r, name, duration, clock)
		if o.samples > 0 {
			last = o
		} else if err == nil {
			err = errors.New("no packet arrived; raise -load or -duration")
		}
		if err == nil {
			s.judge(r, o)
		}
		return err
	}
	if !s.clock {
		if err := phase("paper's TPP", s.paperDuration(r.Duration), false); err != nil {
			return err
		}
	}
	return phase("messages", r.Duration, true)
}

// paperDuration returns the length of the first phase. At a very low load it is longer
// than usual, to see some messages.
func (s *scenario) paperDuration(duration time.Duration) time.Duration {
	const messages = 20
	return min(duration, max(paperPhase, slices.Max(s.rates).TimeFor(messages*s.message.Bytes)))
}
