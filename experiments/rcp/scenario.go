package main

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tppnet/tppnet/apps/rcp"
	"github.com/tppnet/tppnet/experiments/internal/experiment"
	"github.com/tppnet/tppnet/topo"
)

// A scenario is what the command line asks for.
type scenario struct {
	flows    flowList
	alphas   alphaList
	overhead bool
	// papers says that the network and flows are the paper's.
	papers bool
	// warnings say beforehand why the checks may not hold on this network.
	warnings []string
}

type flowSpec struct {
	name, from, to string
	// The flow sends from join until leave or, if that is zero, the end.
	join, leave time.Duration
}

type flowList []flowSpec

var flowSyntax = regexp.MustCompile(`^([^=/[:cntrl:]]+)=([^:]+):([^:]+)$`)

func (l *flowList) String() string { return "" }

func (l *flowList) Set(text string) error {
	parts := flowSyntax.FindStringSubmatch(text)
	switch {
	case parts == nil:
		return errors.New("write NAME=SRC:DST, as in a=h1:h2")
	case slices.ContainsFunc(*l, func(f flowSpec) bool { return f.name == parts[1] }):
		return fmt.Errorf("there is a flow %s already; give each its own name", parts[1])
	}
	*l = append(*l, flowSpec{name: parts[1], from: parts[2], to: parts[3]})
	return nil
}

type alphaList []rcp.Alpha

func (l *alphaList) String() string { return "" }

func (l *alphaList) Set(text string) error {
	for word := range strings.SplitSeq(strings.ToLower(text), ",") {
		var alpha rcp.Alpha
		switch word = strings.TrimSpace(word); word {
		case "maxmin", "max-min":
			alpha = rcp.MaxMin
		case "proportional":
			alpha = rcp.Proportional
		default:
			number, err := strconv.ParseFloat(word, 64)
			if err != nil || !(number > 0) {
				return fmt.Errorf("%q is no alpha; write a number above 0, proportional or maxmin", word)
			}
			alpha = min(rcp.Alpha(number), rcp.MaxMin)
		}
		if !slices.Contains(*l, alpha) {
			*l = append(*l, alpha)
		}
	}
	return nil
}

// label names a fairness in checks, and title in the figure.
func label(alpha rcp.Alpha) (label, title string) {
	switch alpha {
	case rcp.MaxMin:
		return "maxmin", "Max-min fairness"
	case rcp.Proportional:
		return "proportional", "Proportional fairness"
	}
	return fmt.Sprint("alpha=", float64(alpha)), fmt.Sprint("α-fairness, α = ", float64(alpha))
}

// prepare fills in the defaults and checks the flows against the topology.
func (s *scenario) prepare(r *experiment.Run) error {
	if s.overhead && len(s.alphas) > 1 {
		return errors.New("-overhead studies one fairness at a time; give -alpha one value")
	}
	if err := experiment.RefuseTraces(r.Topology, "the fair rates that flows must settle at are those of steady links"); err != nil {
		return err
	}
	if s.alphas == nil {
		s.alphas = alphaList{rcp.MaxMin, rcp.Proportional}
	}
	given := s.flows != nil
	if !given {
		for _, name := range []string{"a", "b", "c"} {
			s.flows = append(s.flows, flowSpec{name: name, from: name + "1", to: name + "2"})
		}
		s.papers = !r.Given("topo")
	}
	paths := r.Topology.Paths(nil)
	var mistakes []error
	for _, f := range s.flows {
		if !given && (r.Topology.Host(f.from) == nil || r.Topology.Host(f.to) == nil) {
			return errors.New("this topology lacks the hosts of the default flows; name its flows, as in -flow a=h1:h2")
		}
		if err := f.check(r.Topology, paths); err != nil {
			mistakes = append(mistakes, fmt.Errorf("flow %s: %w", f.name, err))
		}
	}
	if len(mistakes) == 0 {
		s.plan(r, paths)
	}
	return errors.Join(mistakes...)
}

func (f flowSpec) check(top *topo.Topology, paths *topo.Paths) error {
	route, err := experiment.Route(top, paths, f.from, f.to)
	if err == nil && !slices.ContainsFunc(route, func(hop topo.Hop) bool { return hop.Shape.Rate > 0 }) {
		return fmt.Errorf("no link between %s and %s has a rate, so there is nothing to share; give one, as in rate: 100Mbps or -link bw=100", f.from, f.to)
	}
	return err
}
