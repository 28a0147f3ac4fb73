package main

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tppnet/tppnet/apps/netsight"
	"github.com/tppnet/tppnet/apps/netsight/ndb"
	"github.com/tppnet/tppnet/emu"
	"github.com/tppnet/tppnet/emu/emutest"
	"github.com/tppnet/tppnet/experiments/internal/experiment"
	"github.com/tppnet/tppnet/experiments/internal/experiment/experimenttest"
	"github.com/tppnet/tppnet/topo"
)

func TestMain(m *testing.M) { emutest.Main(m) }

// simulate runs one phase of a scenario in virtual time.
func simulate[T any](t *testing.T, s *scenario, fn func(context.Context, phase) (T, error)) (result T) {
	experimenttest.Simulate(t, s.top, s.seed, func(ctx context.Context, r *experiment.Run) error {
		return r.Phase(ctx, "test", func(n *emu.Network) (err error) {
			result, err = fn(ctx, phase{n, r})
			return err
		}, emu.WithoutRerouting())
	})
	return result
}

func shortScenario(t *testing.T, generator string, seed uint64) *scenario {
	return scenarioOn(t, strings.Replace(string(fatTree), "fattree,4", generator, 1), seed)
}

func scenarioOn(t *testing.T, yaml string, seed uint64) *scenario {
	top, err := topo.Parse([]byte(yaml))
	if err != nil {
		t.Fatal(err)
	}
	s, err := newScenario(top, seed, 200*time.Millisecond, settings{loss: 0.3, period: defaultPeriod})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

const seeds = 15

func TestEveryCheckHoldsInVirtualTime(t *testing.T) {
	for seed := range uint64(seeds) {
		generator := []string{"fattree,4", "fattree,4", "leafspine,4,3,4"}[seed%3]
		t.Run(fmt.Sprint(generator, " seed ", seed), func(t *testing.T) {
			wantAllChecks(t, shortScenario(t, generator, seed))
		})
	}
}

func TestTimingFollowsTheTopology(t *testing.T) {
	for i, yaml := range []string{
		"{generate: 'fattree,4', defaults: {link: {rate: 20Mbps, delay: 1ms}}}",
		"{generate: 'fattree,4', defaults: {link: {rate: 1Gbps, delay: 40ms}}}",
		"{generate: 'leafspine,4,3,4', defaults: {link: {rate: 100Mbps, delay: 5ms, jitter: 1ms}}}",
		"{generate: 'leafspine,4,3,4'}",
	} {
		t.Run(yaml, func(t *testing.T) {
			s := scenarioOn(t, yaml, uint64(i))
			if i == 1 { // fewer packets, to be quick
				s.period = 40 * time.Millisecond
			}
			wantAllChecks(t, s)
		})
	}
}

func TestFlowThatNeverRecoversFailsConvergence(t *testing.T) {
	s := shortScenario(t, "fattree,4", 1)
	for _, settled := range [][]netsight.Settling{nil, {{Stale: time.Second}}} {
		if c := (&recovery{settled: settled}).checks(s)[0]; c.OK {
			t.Errorf("%v: %+v", settled, c)
		}
	}
}

func wantAllChecks(t *testing.T, s *scenario) {
	d := simulate(t, s, s.diagnose)
	stored, err := s.queryFiles(t.Context(), d)
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range slices.Concat(simulate(t, s, s.runHealthy).checks(), d.checks(), stored.checks(d), simulate(t, s, s.fail).checks(s)) {
		if !c.OK {
			t.Errorf("%+v", c)
		}
	}
	if d.lost == 0 || stored.captured == 0 {
		t.Errorf("%d packets were lost, and %d captured", d.lost, stored.captured)
	}
}

func TestBlamingTheWrongEntryFails(t *testing.T) {
	s := shortScenario(t, "fattree,4", 1)
	d := simulate(t, s, s.diagnose)
	d.faults[0].culprit.Entry++
	failed := slices.DeleteFunc(d.checks(), func(c experiment.Check) bool { return c.OK })
	if len(failed) != 2 || failed[0].Name != "netwatch/leak" || failed[1].Name != "netwatch/false-alarms" {
		t.Errorf("%+v", failed)
	}
}

func TestOneSeedGivesOneResult(t *testing.T) {
	experimenttest.Repeat(t, spec, "-duration", "1s", "-loss", "30%").WantOK(t)
}

// Only what holds however late the machine runs is judged here.
func TestShortRunOnLinuxHosts(t *testing.T) {
	o := experimenttest.Run(t, spec(), "-duration", "2s", "-period", "20ms", "-loss", "30%", "-seed", "3")
	for _, name := range []string{
		"healthy/alarms", "netwatch/leak", "netwatch/bypass", "netwatch/detour", "netwatch/loop", "netwatch/lossy", "netwatch/false-alarms",
		"ndb/culprits", "netshark/packets", "overhead-bytes",
	} {
		if c := o.Check(t, name); !c.OK {
			t.Errorf("%+v", c)
		}
	}
	db, err := ndb.Open(filepath.Join(o.Dir, "histories.db"))
	if err != nil {
		t.Fatal(err)
	}
	db.Close()
}

func TestMistakesAreRefusedFirst(t *testing.T) {
	for want, args := range map[string][]string{
		"follows a trace":         {"-link", "trace=[1]"},
		"above 0%":                {"-loss", "0"},
		"below 100%":              {"-loss", "100%"},
		"5%":                      {"-loss", "5"},
		"from 1ms":                {"-period", "0s"},
		"give -duration 4.8s":     {"-duration", "2s", "-loss", "1%"},
		"must be healthy":         {"-link", "tc,loss=1"},
		"faster links":            {"-link", "tc,bw=1"},
		"too short":               {"-duration", "10ms"},
		`for the fault "bypass"`:  {"-topo", experimenttest.File(t, "generate: tree,2,4")},
		`for the fault "leak"`:    {"-topo", experimenttest.File(t, "hosts: [h1, h2, h3]")},
		"a collector and other h": {"-topo", experimenttest.File(t, "hosts: [h1]")},
	} {
		experimenttest.Refuse(t, spec(), want, args...)
	}
}
