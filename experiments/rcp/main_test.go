package main

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tppnet/tppnet/emu/emutest"
	"github.com/tppnet/tppnet/experiments/internal/experiment"
	"github.com/tppnet/tppnet/experiments/internal/experiment/experimenttest"
	"github.com/tppnet/tppnet/topo"
)

func TestMain(m *testing.M) { emutest.Main(m) }

// The links are slow so that a busy machine keeps up.
func TestShortRunOnLinuxHosts(t *testing.T) {
	o := experimenttest.Run(t, spec(), "-link", "bw=10", "-duration", "3s", "-alpha", "maxmin")
	for _, name := range []string{"maxmin/a", "maxmin/b", "maxmin/c"} {
		if c := o.Check(t, name); c.Expected != 5 || math.Abs(c.Measured/5-1) > 0.15 {
			t.Errorf("%+v", c)
		}
	}
}

func TestThePapersFigureIsWithinOnePercentAndRepeats(t *testing.T) {
	o := experimenttest.Repeat(t, spec, "-duration", "3s")
	o.WantOK(t)
	if c := o.Check(t, "proportional/a"); c.Rule != "within 1%" || c.Source != experiment.Paper {
		t.Errorf("%+v", c)
	}
}

func TestUnequalLinks(t *testing.T) {
	file := experimenttest.File(t, `
hosts: [h1, h2, h3, h4]
switches: [s1, s2, s3]
defaults: {link: {delay: 1ms}}
links: [[h1, s1], [h2, s2], [h3, s3], [h4, s1], {between: [s1, s2], rate: 10Mbps}, {between: [s2, s3], rate: 20Mbps}]`)
	o := experimenttest.Run(t, spec(), "-virtual", "-topo", file, "-duration", "4s", "-flow", "long=h1:h3", "-flow", "x=h4:h2", "-flow", "y=h2:h3")
	long := 10 - 10/math.Sqrt(3) // 1/long = 1/(10-long) + 1/(20-long)
	for name, want := range map[string]float64{
		"maxmin/long": 5, "maxmin/x": 5, "maxmin/y": 15,
		"proportional/long": long, "proportional/x": 10 - long, "proportional/y": 20 - long,
	} {
		c := o.Check(t, name)
		if math.Abs(c.Expected-want) > 0.001 || !c.OK || c.Source != experiment.Derived {
			t.Errorf("%+v, want %.2f", c, want)
		}
	}
}

func TestTheOverheadStudyRepeats(t *testing.T) {
	file := experimenttest.File(t, `
hosts: [h1, h2, h3]
switches: [s1, s2]
defaults: {link: {delay: 1ms}}
links: [[h1, s1], [h2, s1], [h3, s2], {between: [s1, s2], rate: 40Mbps, queue: 100}]`)
	o := experimenttest.Repeat(t, spec, "-overhead", "-topo", file, "-duration", "1s", "-flow", "x=h1:h3", "-flow", "y=h2:h3")
	observed := func(name string) float64 { return o.Observation(t, name).Measured }
	for _, name := range []string{"overhead/2", "overhead/20", "overhead/66"} {
		if got := observed(name); got < 0.2 || got > 6 {
			t.Errorf("%s is %v", name, got)
		}
	}
	if budgeted, everyRTT := observed("overhead/66"), observed("every-rtt/overhead/66"); everyRTT < 1.5*budgeted {
		t.Errorf("probing every round trip costs %v%%, and within the budget %v%%", everyRTT, budgeted)
	}
	if i := slices.IndexFunc(o.Checks, func(c experiment.Check) bool { return c.Source == experiment.Paper }); i >= 0 {
		t.Errorf("the paper says nothing of this network: %+v", o.Checks[i])
	}
	if c := o.Check(t, "jain/66"); c.Measured < 0.8 {
		t.Errorf("%+v", c)
	}
	o.Check(t, "churn/worst-error")
	if got := observed("tcp/overhead/20"); got < 0.1 || got > 10 {
		t.Errorf("TCP's ACKs are %v%% of its data", got)
	}
}

func TestSettledMeansStayingSettled(t *testing.T) {
	const length = 8 * time.Second
	for name, test := range map[string]struct {
		from, until time.Duration // when the flow is off its rate
		share       float64
		least, most float64
	}{
		"a slow start": {0, time.Second, 0.1, 0.9, 1},
		"a collapse":   {4 * time.Second, 4100 * time.Millisecond, 0.75, 4, 4.1},
		"a long sag":   {3 * time.Second, 6 * time.Second, 0.95, 5, 6},
		"a bad end":    {7 * time.Second, length, 0.95, math.NaN(), math.NaN()},
	} {
		f := &flow{arrived: newSeries(length), ideal: 80 * topo.Mbps}
		for at := time.Duration(0); at < length; at += 10 * time.Millisecond {
			bytes := 100_000.0
			if test.from <= at && at < test.until {
				bytes *= test.share
			}
			f.arrived.add(at, int(bytes))
		}
		got := (&outcome{duration: length, flows: []*flow{f}}).settling()
		if got < test.least || got > test.most || math.IsNaN(got) != math.IsNaN(test.most) {
			t.Errorf("%s: settled after %v s, want %v to %v", name, got, test.least, test.most)
		}
	}
}

func TestASlowNetworkIsGivenTimeOrAWarning(t *testing.T) {
	for args, want := range map[string]string{"": "lengthened", "-duration 8s": "give -duration", "-link bw=10,loss=2": "loses 5.9%"} {
		s := spec()
		run := s.Run
		s.Run = func(ctx context.Context, r *experiment.Run) error {
			if r.Duration > 20*time.Second {
				return errors.New("lengthened")
			}
			ctx, cancel := context.WithCancel(ctx)
			cancel()
			return run(ctx, r)
		}
		experimenttest.Refuse(t, s, want, strings.Fields("-topo linear,2 -flow a=h1:h2 -link bw=10,delay=100ms "+args)...)
	}
}

func TestAnInterruptLeavesTheSamples(t *testing.T) {
	ctx, cancel := context.WithCancel(experiment.TestContext(t))
	defer cancel()
	dir := t.TempDir()
	status := experiment.Execute(ctx, spec(), []string{"-virtual", "-out", dir, "-link", "bw=5"}, io.Discard, cancelOnProgress(cancel))
	samples, _ := os.ReadFile(filepath.Join(dir, "rcp.csv"))
	figure, _ := os.ReadFile(filepath.Join(dir, "rcp.svg"))
	if status != 130 || !bytes.Contains(samples, []byte("maxmin,c,")) || !bytes.Contains(figure, []byte("INCOMPLETE: interrupted")) {
		t.Errorf("status %d, and the samples %q", status, samples)
	}
}

// cancelOnProgress is called at the first progress bar.
type cancelOnProgress func()

func (cancel cancelOnProgress) Write(b []byte) (int, error) {
	if bytes.Contains(b, []byte("Mb/s")) {
		cancel()
	}
	return len(b), nil
}

func TestMistakesAreRefusedFirst(t *testing.T) {
	for want, args := range map[string][]string{
		"h1-h2 follows a":   {"-topo", experimenttest.File(t, "{hosts: [h1, h2], links: [{between: [h1, h2], changes: [{at: 1s, reverse: {trace: [1]}}]}]}")},
		"NAME=SRC:DST":      {"-flow", "a1:a2"},
		"a flow a already":  {"-flow", "a=a1:a2", "-flow", "a=b1:b2"},
		"did you mean a2?":  {"-flow", "a=a1:a22"},
		"name two hosts":    {"-flow", "a=a1:a1"},
		"nothing to share":  {"-flow", "a=a1:b1"},
		"above 0":           {"-alpha", "0"},
		"one value":         {"-overhead", "-alpha", "1,2"},
		"too short":         {"-duration", "1ms"},
		"name its flows":    {"-topo", experimenttest.File(t, "generate: minimal")},
		"no path":           {"-topo", experimenttest.File(t, "hosts: [h1, h2]"), "-flow", "a=h1:h2"},
		"net.yaml:2:35":     {"-topo", experimenttest.File(t, "hosts: [h1, h2]\nlinks: [{between: [h1, h2], rate: 100}]")},
		"missing.yaml":      {"-topo", "missing.yaml"},
		"unexpected argume": {"net.yaml"},
	} {
		experimenttest.Refuse(t, spec(), want, args...)
	}
}
