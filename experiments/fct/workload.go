package main

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tppnet/tppnet/emu/traffic"
	"github.com/tppnet/tppnet/experiments/internal/experiment"
	"github.com/tppnet/tppnet/topo"
)

const webSearch, dataMining = "web-search", "data-mining"

// Without -duration, a workload has so many flows, unless that takes more bytes than
// virtual time moves in some seconds, or more real time.
const (
	defaultFlows    = 2000
	mostDefault     = 2e9 // bytes
	longestRealTime = 12 * time.Second
)

// The links of a topology that has neither rates nor delays get these.
const defaultRate, defaultDelay = 100 * topo.Mbps, 100 * time.Microsecond

// realTimeLimit is about what a laptop's hosts send and receive in real time.
const realTimeLimit = 2 * topo.Gbps

// randomFlags describe random flows.
var randomFlags = []string{"sizes", "unit", "load", "pattern", "senders", "hosts"}

// say tells of a choice that was made for the user, now and in the result.
func say(r *experiment.Run, format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	r.Say(text)
	r.Note(text)
}

func splitList(list string) []string {
	return strings.FieldsFunc(list, func(r rune) bool { return r == ',' || r == ' ' })
}

func (s *study) prepare(r *experiment.Run) (err error) {
	switch {
	case r.Given("rto-min") && (s.minRTO < time.Microsecond || s.minRTO > time.Minute):
		return fmt.Errorf("-rto-min is %v; give a time from 1us to 1m", s.minRTO)
	case r.Given("stall") && s.stall <= 0:
		return fmt.Errorf("-stall is %v; give a positive time", s.stall)
	case r.Given("cc") && len(splitList(s.controlList)) == 0:
		return errors.New("-cc is empty; name a congestion control, such as cubic")
	}
	isShaped := func(l topo.Link) bool {
		return l.Forward.MeanRate() > 0 || l.Reverse.MeanRate() > 0 || l.Forward.Delay > 0 || l.Reverse.Delay > 0
	}
	if len(r.Topology.Links) > 0 && !slices.ContainsFunc(r.Topology.Links, isShaped) {
		eachShape(r.Topology, func(shape *topo.Shape) { shape.Rate, shape.Delay = defaultRate, defaultDelay })
		say(r, "No link has a rate or a delay, so each gets %v and %v. Choose others with -link.", defaultRate, defaultDelay)
	}
	if hasTraces(r.Topology) {
		say(r, "A trace counts with its mean rate. A flow that meets a good moment may beat its ideal time, so that is not checked, and its slowdown is 1.")
	}
	s.paths = newPathFinder(r.Topology)
	if !r.Given("flows") {
		return s.prepareWorkload(r)
	}
	if i := slices.IndexFunc(randomFlags, r.Given); i >= 0 {
		return fmt.Errorf("-%s describes random flows, and -flows lists them; give only one of the two", randomFlags[i])
	}
	if s.flowFile == "" {
		return errors.New("-flows is empty; name a file")
	}
	s.flows, err = traffic.LoadFlows(s.flowFile, hostNames(r.Topology))
	return err
}

func hasTraces(top *topo.Topology) bool { return slices.ContainsFunc(top.Links, experiment.HasTrace) }

func eachShape(top *topo.Topology, change func(*topo.Shape)) {
	for i := range top.Links {
		change(&top.Links[i].Forward)
		change(&top.Links[i].Reverse)
	}
}

func hostNames(top *topo.Topology) []string {
	names := make([]string, len(top.Hosts))
	for i, h := range top.Hosts {
		names[i] = h.Name
	}
	return names
}

func (s *study) prepareWorkload(r *experiment.Run) (err error) {
	w := &s.workload
	w.Seed = r.Seed
	if w.Sizes, err = s.loadSizes(r); err != nil {
		return err
	}
	w.Hosts = splitList(s.hostList)
	if !r.Given("hosts") {
		for _, h := range r.Topology.Hosts {
			if h.IP.IsValid() && len(s.paths.exits[h.Name]) > 0 {
				w.Hosts = append(w.Hosts, h.Name)
			}
		}
	}
	if len(w.Hosts) < 2 {
		return fmt.Errorf("flows need two hosts with an address and a link, and there are %d", len(w.Hosts))
	}
	for _, name := range w.Hosts {
		if len(s.paths.exits[name]) == 0 || r.Given("hosts") && r.Topology.Host(name) == nil {
			return fmt.Errorf("-hosts: the topology has no host %q with a link", name)
		}
	}
	if w.Rate = s.paths.accessRate(w.Hosts, w.Pattern == traffic.Incast); w.Rate == 0 {
		return errors.New("no link has a rate of which -load could be a share; give one with -link tc,bw=100, or list the flows with -flows")
	}
	return nil
}

func (s *study) loadSizes(r *experiment.Run) (*traffic.Sizes, error) {
	unit, ok := map[string]traffic.SizeUnit{"": traffic.DetectUnit, "bytes": traffic.Bytes, "packets": traffic.Packets}[s.unit]
	if !ok {
		return nil, fmt.Errorf("-unit is %q; give bytes or packets", s.unit)
	}
	builtIn := map[string]*traffic.Sizes{
		webSearch: traffic.WebSearch(), "websearch": traffic.WebSearch(), dataMining: traffic.DataMining(), "datamining": traffic.DataMining(),
	}[s.sizeSource]
	bytes, notNumber := strconv.ParseFloat(s.sizeSource, 64)
	switch {
	case r.Given("unit") && (builtIn != nil || notNumber == nil):
		return nil, fmt.Errorf("-unit is for a CDF file, and -sizes is %s; leave it out", s.sizeSource)
	case builtIn != nil:
		return builtIn, nil
	case notNumber == nil:
		sizes, err := traffic.NewSizes(traffic.CDFPoint{Bytes: bytes, Share: 1})
		if err != nil {
			return nil, fmt.Errorf("-sizes is %s; give 1 to 1e15 bytes", s.sizeSource)
		}
		return sizes, nil
	}
	sizes, err := traffic.LoadSizes(s.sizeSource, unit)
	switch {
	case errors.Is(err, traffic.ErrUnknownUnit):
		return nil, fmt.Errorf("%s: %w; add -unit bytes or -unit packets", s.sizeSource, traffic.ErrUnknownUnit)
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("-sizes: there is no file %q; name one, or give %s, %s or a number of bytes", s.sizeSource, webSearch, dataMining)
	}
	return sizes, err
}

// capacity returns the bytes a second that a load of 1 stands for.
func (s *study) capacity() float64 {
	if s.workload.Pattern == traffic.Incast {
		return float64(s.workload.Rate) / 8
	}
	return float64(s.workload.Rate) / 8 * float64(len(s.workload.Hosts))
}

// plan draws the flows, once the clock is known, and works out their ideal times.
func (s *study) plan(r *experiment.Run) error {
	if s.flows == nil {
		if err := s.drawFlows(r); err != nil {
			return err
		}
	}
	s.ideal = make([]time.Duration, len(s.flows))
	for i, f := range s.flows {
		s.ideal[i] = s.paths.ideal(f)
	}
	if i := slices.Index(s.ideal, 0); i >= 0 {
		say(r, "No path leads from %s to %s, so flows between them cannot complete.", s.flows[i].Src, s.flows[i].Dst)
	}
	s.chooseTimers(r)
	return nil
}

func (s *study) drawFlows(r *experiment.Run) (err error) {
	w := &s.workload
	w.Duration = r.Duration
	if w.Duration == 0 {
		w.Duration = s.defaultDuration(r)
	}
	if s.flows, err = w.Flows(); err != nil {
		return err
	}
	offered := s.offeredBytes() / w.Duration.Seconds()
	r.Observe(experiment.Observation{Name: "offered load", Unit: "%", Measured: 100 * offered / s.capacity(), Theory: experiment.Number(100 * w.Load)})
	say(r, "%d flows with a mean of %s start within %v, %v among %d hosts, at %.3g%% of %v.",
		len(s.flows), formatBytes(w.Sizes.Mean()), w.Duration, w.Pattern, len(w.Hosts), 100*offered/s.capacity(), w.Rate)
	if !r.Virtual() && 8*offered > float64(realTimeLimit) {
		say(r, "That is %.3g Gb/s in all, which is likely too much for real time. Add -virtual.", 8*offered/1e9)
	}
	return nil
}

func (s *study) defaultDuration(r *experiment.Run) time.Duration {
	mean := s.workload.Sizes.Mean()
	// However large they are, there are flows enough for an incast.
	count := max(min(defaultFlows, mostDefault/mean), 1)
	if s.workload.Pattern == traffic.Incast {
		count = max(count, float64(len(s.workload.Hosts)))
	}
	seconds := count * mean / (s.workload.Load * s.capacity())
	if !(seconds > 0) {
		return time.Second // the load is bad, which the workload says
	}
	seconds, _ = strconv.ParseFloat(strconv.FormatFloat(min(seconds, 1e9), 'g', 2, 64), 64)
	d := max(time.Duration(seconds*float64(time.Second)+0.5), 1)
	if !r.Virtual() {
		return min(d, longestRealTime)
	}
	return d
}

func (s *study) offeredBytes() (bytes float64) {
	for _, f := range s.flows {
		bytes += float64(f.Bytes)
	}
	return bytes
}

func formatBytes(bytes float64) string {
	units := []string{"B", "kB", "MB", "GB", "TB", "PB", "EB"}
	for ; bytes >= 999.5 && len(units) > 1; bytes /= 1000 {
		units = units[1:]
	}
	return fmt.Sprintf("%.3g %s", bytes, units[0])
}
