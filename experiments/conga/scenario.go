package main

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/tppnet/tppnet/apps/conga"
	"github.com/tppnet/tppnet/experiments/internal/experiment"
	"github.com/tppnet/tppnet/topo"
)

// A scenario is what the command line asks for.
type scenario struct {
	demands  demandList
	halve    string
	halved   *topo.Hop
	config   conga.Config
	overhead float64 // percent
}

// A demand is traffic that one host offers to another, in whole frames.
type demand struct {
	name, from, to string
	rate           topo.Rate
}

const maxDemands = 200

type demandList []demand

var demandSyntax = regexp.MustCompile(`^([^=/[:cntrl:]]+)=([^:]+):([^:]+):([^:]+)$`)

func (l *demandList) String() string { return "" }

func (l *demandList) Set(text string) error {
	parts := demandSyntax.FindStringSubmatch(text)
	if parts == nil {
		return errors.New("write NAME=SRC:DST:RATE, as in a=h1:h2:50Mbps")
	}
	rate, err := topo.ParseRate(parts[4])
	switch name := parts[1]; {
	case err != nil:
		return err
	case rate < topo.Mbps || rate > 10*topo.Gbps:
		return fmt.Errorf("the rate is %v; give from 1Mbps to 10Gbps", rate)
	case name == "max-utilization" || name == "overhead" || slices.ContainsFunc(*l, func(d demand) bool { return d.name == name }):
		return fmt.Errorf("the name %s is taken; give each demand its own", name)
	}
	*l = append(*l, demand{parts[1], parts[2], parts[3], rate})
	return nil
}

func (s *scenario) setMetric(text string) error {
	for _, metric := range []conga.Metric{conga.Max, conga.Sum} {
		if strings.EqualFold(text, metric.String()) {
			s.config.Metric = metric
			return nil
		}
	}
	return errors.New("write max or sum")
}

// prepare fills in the defaults and checks them against the topology.
func (s *scenario) prepare(r *experiment.Run) error {
	top := r.Topology
	if r.Generated() { // a generator has no way to say so
		for i := range top.Switches {
			top.Switches[i].Multipath = topo.ByVLAN
		}
	}
	switch {
	case s.config.FlowletGap <= 0 || s.config.Interval < 100*time.Microsecond:
		return fmt.Errorf("-gap is %v and -interval %v; give a gap above 0 and an interval of at least 100us", s.config.FlowletGap, s.config.Interval)
	case !(s.overhead > 0 && s.overhead <= 100):
		return fmt.Errorf("-overhead is %v; give a percentage above 0 and up to 100", s.overhead)
	case len(s.demands) > maxDemands:
		return fmt.Errorf("there are %d demands; give at most %d", len(s.demands), maxDemands)
	case !slices.ContainsFunc(top.Switches, selectsByTag):
		return errors.New("no switch chooses its paths by tag; add defaults: {switch: {multipath: vlan}} to the topology")
	}
	if err := experiment.RefuseTraces(top, "the expected loads are those of steady links"); err != nil {
		return err
	}
	s.config.Overhead = s.overhead / 100
	if s.demands == nil {
		if top.Host("h0") == nil || top.Host("h1") == nil || top.Host("h2") == nil {
			return errors.New("this topology lacks the hosts of the default demands; name its demands, as in -demand a=h1:h2:50Mbps")
		}
		s.demands = demandList{{"L0", "h0", "h2", 50 * topo.Mbps}, {"L1", "h1", "h2", 120 * topo.Mbps}}
	}
	var mistakes []error
	for _, d := range s.demands {
		if err := d.check(top, r.Duration); err != nil {
			mistakes = append(mistakes, fmt.Errorf("demand %s: %w", d.name, err))
		}
	}
	return errors.Join(append(mistakes, s.findHalved(top, r.Given("halve")))...)
}

func selectsByTag(sw topo.Switch) bool {
	return sw.Multipath == topo.ByVLAN || slices.ContainsFunc(sw.Routes, func(r topo.Route) bool { return r.Select == topo.ByVLAN })
}

// findHalved lets a topology without the default link go without that phase.
func (s *scenario) findHalved(top *topo.Topology, given bool) error {
	from, to, _ := strings.Cut(s.halve, ":")
	switch links := top.LinksBetween(from, to); {
	case s.halve == "none":
	case len(links) > 0 && metered(top, links[0]):
		s.halved = &links[0]
	case given:
		return fmt.Errorf("-halve %q is no link with a rate between two switches; write FROM:TO, or none", s.halve)
	}
	return nil
}

// metered reports whether a link counts towards congestion.
func metered(top *topo.Topology, l topo.Hop) bool {
	return l.Shape.Rate > 0 && top.Switch(l.From.Node) != nil && top.Switch(l.To.Node) != nil
}

func linkName(top *topo.Topology, l topo.Hop) string {
	if len(top.LinksBetween(l.From.Node, l.To.Node)) > 1 {
		return l.From.String() + "-" + l.To.Node
	}
	return l.From.Node + "-" + l.To.Node
}

const (
	fullFrame = 1514 // bytes
	// minFrames is how many full frames' worth a demand must send in a phase for a
	// few of them not to decide a check.
	minFrames = 400
	// settlingFrames is the time in which CONGA* settles, in full frames of the slowest
	// link: twice that over which a host smooths.
	settlingFrames = 320
)

// check says what a demand lacks for CONGA* to balance it, and for the result to count.
func (d demand) check(top *topo.Topology, duration time.Duration) error {
	paths := top.Paths(nil)
	route, err := experiment.Route(top, paths, d.from, d.to)
	if err != nil {
		return err
	}
	var slowest topo.Rate
	for queue, seen := []string{route[0].To.Node}, map[string]bool{}; len(queue) > 0; queue = queue[1:] {
		index := slices.IndexFunc(top.Switches, func(sw topo.Switch) bool { return sw.Name == queue[0] })
		if index < 0 || seen[queue[0]] {
			continue
		}
		seen[queue[0]] = true
		ports := paths.NextHops(index, d.to)
		if len(ports) > 1 && !selectsByTag(top.Switches[index]) {
			return fmt.Errorf("%s has a choice of paths that a tag cannot make; give it multipath: vlan", queue[0])
		}
		for _, l := range exits(top, queue[0], ports) {
			queue = append(queue, l.To.Node)
			if metered(top, l) && (slowest == 0 || l.Shape.Rate < slowest) {
				slowest = l.Shape.Rate
			}
		}
	}
	if slowest == 0 {
		return fmt.Errorf("between %s and %s no link from switch to switch has a rate, so there is nothing to balance; give one, as in rate: 100Mbps or -link tc,bw=100", d.from, d.to)
	}
	// A phase is judged after a sixth of it.
	if needed := max(d.rate.TimeFor(minFrames*fullFrame), 6*slowest.TimeFor(settlingFrames*fullFrame)); duration < needed {
		return fmt.Errorf("%v over links of %v takes longer to settle and measure; give -duration %.0fs or more", d.rate, slowest, math.Ceil(needed.Seconds()))
	}
	return nil
}

// exits returns the links at some ports of a node, leading away from it.
func exits(top *topo.Topology, node string, ports []topo.Port) (hops []topo.Hop) {
	for _, hop := range bothWays(top) {
		if hop.From.Node == node && slices.Contains(ports, hop.From.Port) {
			hops = append(hops, hop)
		}
	}
	return hops
}

func bothWays(top *topo.Topology) (hops []topo.Hop) {
	for i, l := range top.Links {
		hops = append(hops, topo.Hop{Link: i, From: l.A, To: l.B, Shape: l.Forward}, topo.Hop{Link: i, Reverse: true, From: l.B, To: l.A, Shape: l.Reverse})
	}
	return hops
}
