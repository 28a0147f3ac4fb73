package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tppnet/tppnet/apps/conga"
	"github.com/tppnet/tppnet/emu/emutest"
	"github.com/tppnet/tppnet/experiments/internal/experiment"
	"github.com/tppnet/tppnet/experiments/internal/experiment/experimenttest"
)

func TestMain(m *testing.M) { emutest.Main(m) }

// edited writes the built-in topology with replacements.
func edited(t *testing.T, oldNew ...string) string {
	return experimenttest.File(t, strings.NewReplacer(oldNew...).Replace(string(paperNetwork)))
}

func meanUtilization(t *testing.T, o experimenttest.Outcome, phase, link string) float64 {
	text, err := os.ReadFile(filepath.Join(o.Dir, "conga.csv"))
	if err != nil {
		t.Fatal(err)
	}
	var sum, rows float64
	for line := range strings.Lines(string(text)) {
		var at, percent float64
		if _, err := fmt.Sscanf(line, phase+",utilization_percent,"+link+",%g,%g", &at, &percent); err == nil {
			sum, rows = sum+percent, rows+1
		}
	}
	return sum / max(rows, 1)
}

// tenth returns the arguments of the paper's example at a tenth of its rates.
func tenth(t *testing.T, more ...string) []string {
	network := edited(t, "100Mbps", "10Mbps", "queue: 250", "queue: 100")
	return append([]string{"-topo", network, "-demand", "L0=h0:h2:5Mbps", "-demand", "L1=h1:h2:12Mbps"}, more...)
}

// An even split leaves 60% on the link that L1 has to itself, and the ideal 85%.
func wantSpareLinkUsed(t *testing.T, o experimenttest.Outcome, gain float64) {
	if without, with := meanUtilization(t, o, "ecmp", "S1-L2"), meanUtilization(t, o, "conga", "S1-L2"); with < without+gain {
		t.Errorf("the spare link is at %.0f%% with CONGA* and %.0f%% without", with, without)
	}
}

func TestShortRunOnLinuxHosts(t *testing.T) {
	t.Parallel()
	wantSpareLinkUsed(t, experimenttest.Run(t, spec(), tenth(t, "-duration", "3s", "-halve", "none")...), 5)
}

func TestThePapersExampleRepeats(t *testing.T) {
	o := experimenttest.Repeat(t, spec, tenth(t)...)
	for name, want := range map[string]float64{
		"ecmp/L0": 4.55, "ecmp/L1": 11.5, "ecmp/max-utilization": 100,
		"conga/L0": 5, "conga/L1": 12, "conga/max-utilization": 85,
		"recovery/L0": 3.75, "recovery/L1": 9, "recovery/max-utilization": 85,
	} {
		if c := o.Check(t, name); c.Expected != want || !c.OK {
			t.Errorf("%+v, want %v", c, want)
		}
	}
	wantSpareLinkUsed(t, o, 20)
	// All that is not the hosts' traffic is probes, replies, or four bytes a frame of tags.
	capped, all := o.Observation(t, "conga/overhead"), o.Observation(t, "conga/overhead-with-tags")
	if capped.Measured == 0 || capped.Measured > 1 || capped.Paper != "" || all.Measured-capped.Measured > 0.4 {
		t.Errorf("%+v, of %v%% in all", capped, all.Measured)
	}
	// Three paths take about 5 Mb/s at the paper's rate, which is far from its 1% here.
	if x := o.Observation(t, "paper-probes/overhead"); x.Measured < 5 || x.Measured > 30 || x.Paper == "" {
		t.Errorf("%+v", x)
	}
	if i := slices.IndexFunc(o.Checks, func(c experiment.Check) bool { return c.Source == experiment.Paper }); i >= 0 {
		t.Errorf("the paper has no number for %+v", o.Checks[i])
	}
}

// With tied tiers, the two demands would share two cores, and reach 80%.
func TestFatTreeUsesEveryCore(t *testing.T) {
	t.Parallel()
	o := experimenttest.Run(t, spec(), "-virtual", "-topo", "fattree,4", "-link", "tc,bw=12", "-duration", "2s", "-demand", "a=h1:h9:9.6Mbps", "-demand", "b=h3:h13:9.6Mbps")
	if c := o.Check(t, "conga/max-utilization"); math.Abs(c.Expected-40) > 1 || math.Abs(c.Measured-40) > 4 {
		t.Errorf("%+v", c)
	}
	o.Check(t, "conga/against-ecmp/max-utilization")
}

// Both links into S0 are saturated, and send at the rate of the one that they share.
func TestOverloadIsSharedAndNamed(t *testing.T) {
	t.Parallel()
	network := edited(t, "100Mbps", "12Mbps", "queue: 250", "queue: 50")
	o := experimenttest.Run(t, spec(), "-virtual", "-topo", network, "-duration", "2s", "-halve", "none", "-demand", "L0=h0:h2:12Mbps", "-demand", "L1=h1:h2:29Mbps")
	for name, want := range map[string]float64{"ecmp/L0": 6, "ecmp/L1": 18} {
		if c := o.Check(t, name); c.Expected != want || math.Abs(c.Measured-want) > 1.5 {
			t.Errorf("%+v, want %v", c, want)
		}
	}
	o.Check(t, "conga/against-ecmp/throughput")
	if !strings.Contains(strings.Join(o.Notes, "\n"), "Demand exceeds capacity") {
		t.Errorf("the notes are %q", o.Notes)
	}
}

// paperModel has L0-S0, L1-S0, L1-S1, S0-L2, S1-L2 and a host's link.
func paperModel(l0, l1 float64) model {
	links := append(slices.Repeat([]fluidLink{{capacity: 100, metered: true}}, 5), fluidLink{})
	return model{links: links, offered: []float64{l0, l1}, paths: [][][]int{{{0, 3, 5}}, {{1, 3, 5}, {2, 4, 5}}}}
}

// Both spines are full as long as L1 sends from 20 to 50 Mb/s through S0.
func TestOverloadGivesARange(t *testing.T) {
	x := paperModel(80, 150).balanced(conga.Max)
	low, high := x.delivered[0]-x.spread[0], x.delivered[0]+x.spread[0]
	if !x.overloaded() || math.Abs(low-80.0*100/130) > 1 || math.Abs(high-80) > 1 || math.Abs(x.total-200) > 1 {
		t.Errorf("got %+v", x)
	}
}

func TestTheory(t *testing.T) {
	m := paperModel(50, 120)
	for name, c := range map[string]struct {
		split split
		want  [3]float64
	}{
		"even": {m.even(), [3]float64{45.5, 114.5, 100}},
		"max":  {m.selfish(conga.Max), [3]float64{50, 120, 85}},
		"sum":  {m.selfish(conga.Sum), [3]float64{50, 120, 97.5}},
	} {
		x := m.solve(c.split)
		if got := [3]float64{round(x.delivered[0]), round(x.delivered[1]), round(100 * x.maxUtilization)}; got != c.want {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestRecoveryIsTheTimeFromWhichItStaysGood(t *testing.T) {
	const ms = time.Millisecond
	recovery := func(full ...[2]time.Duration) float64 {
		p := phase{duration: 2 * time.Second, halvedAt: time.Second, ideal: ideal{maxUtilization: 0.5}}
		var busy counter
		for at, total := time.Duration(0), 0.0; at <= p.duration; at += 10 * ms {
			busy = append(busy, reading{at, total})
			total += 0.5
			if slices.ContainsFunc(full, func(span [2]time.Duration) bool { return at >= span[0] && at < span[1] }) {
				total += 0.5
			}
		}
		p.links = []linkHistory{{busy: busy}}
		return math.Round(1e3 * p.recovery())
	}
	first := [2]time.Duration{1000 * ms, 1300 * ms}
	once, twice, never := recovery(first), recovery(first, [2]time.Duration{1500 * ms, 1600 * ms}), recovery(first, [2]time.Duration{1900 * ms, 2000 * ms})
	if once != 300 || twice != 600 || !math.IsNaN(never) {
		t.Errorf("got %v, %v and %v ms; want 300, 600 and none", once, twice, never)
	}
}

func TestInterruptedRunKeepsItsSamples(t *testing.T) {
	t.Parallel()
	s := spec()
	run := s.Run
	s.Run = func(ctx context.Context, r *experiment.Run) error {
		ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
		defer cancel()
		if err := run(ctx, r); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v", err)
		}
		r.Check(experiment.Check{Name: "ended", Source: experiment.Derived}.Exactly())
		return nil
	}
	o := experimenttest.Run(t, s, "-virtual", "-duration", "1m", "-demand", "a=h1:h2:10Mbps")
	if got := meanUtilization(t, o, "ecmp", "S1-L2"); got < 2 || got > 8 || len(o.Checks) != 1 {
		t.Errorf("S1-L2 was at %v%%, with the checks %+v", got, o.Checks)
	}
}

func TestMistakesAreRefusedFirst(t *testing.T) {
	for want, args := range map[string][]string{
		"follows a trace":    {"-link", "trace=[1]"},
		"NAME=SRC:DST:RATE":  {"-demand", "a=h1:h2"},
		"no unit":            {"-demand", "a=h1:h2:50"},
		"from 1Mbps":         {"-demand", "a=h1:h2:0"},
		"is taken":           {"-demand", "a=h1:h2:5Mbps", "-demand", "a=h0:h2:5Mbps"},
		"did you mean h2?":   {"-demand", "a=h1:h22:5Mbps"},
		"name two hosts":     {"-demand", "a=h1:h1:5Mbps"},
		"max or sum":         {"-metric", "mean"},
		"a gap above 0":      {"-gap", "0"},
		"a percentage":       {"-overhead", "NaN"},
		"FROM:TO":            {"-halve", "L0:S1"},
		"multipath: vlan":    {"-topo", edited(t, "multipath: vlan", "multipath: flow_hash")},
		"name its demands":   {"-topo", edited(t, "h0", "h7")},
		"nothing to balance": {"-topo", edited(t, "rate: 100Mbps, ", "")},
		"a tag cannot make":  {"-topo", edited(t, "switches: [L0, L1, L2, S0, S1]", "switches: {L0: {}, L1: {multipath: flow_hash}, L2: {}, S0: {}, S1: {}}")},
		"-duration 24s":      {"-topo", edited(t, "100Mbps", "1Mbps")},
		"no path":            {"-topo", edited(t, "  - [L0, S0]\n", "")},
	} {
		experimenttest.Refuse(t, spec(), want, args...)
	}
}
