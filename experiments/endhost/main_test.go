package main

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/tppnet/tppnet/emu/emutest"
	"github.com/tppnet/tppnet/experiments/internal/experiment/experimenttest"
)

func TestMain(m *testing.M) { emutest.Main(m) }

// Only bytes and packets are judged, since the machine may be busy. TCP may then
// send some segments twice, which the bounds allow for.
func TestShortRun(t *testing.T) {
	o := experimenttest.Run(t, spec(), "-duration", "300ms", "-repeats", "1")
	for name, want := range map[string][2]float64{
		"tpp-bytes": {240, 280}, "stamped/1-in-1": {95, 105}, "stamped/1-in-10": {4, 16}, "stamped/1-in-20": {1, 9.5},
		"payload/1-in-1": {60, 79.5}, "payload/none": {79.5, 95.5}, "filters/wrong-matches": {0, 0},
	} {
		if got := o.Check(t, name).Measured; got < want[0] || got > want[1] {
			t.Errorf("%s is %v, want %v to %v", name, got, want[0], want[1])
		}
	}
	if !o.Fidelity.Saturates || len(o.Fidelity.Phases) != 2 {
		t.Errorf("%+v", o.Fidelity)
	}
}

func TestTheFlowsMatchTheRulesThatThePaperSays(t *testing.T) {
	for _, rules := range ruleCounts {
		for match, want := range map[string][]int{"first": {0}, "last": {rules - 1}, "all": nil} {
			c := newFilterSetting(match, rules)
			var matched []int
			for i, port := range c.rules {
				if slices.Contains(c.flows, port) {
					matched = append(matched, i)
				}
			}
			if want == nil && (len(matched) != rules || len(c.flows) != max(rules, 10)) || want != nil && (!slices.Equal(matched, want) || len(c.flows) != 10) {
				t.Errorf("%s: %d flows match the rules %v", c.name, len(c.flows), matched)
			}
		}
	}
}

// The machine's speed changes tenfold between repeats, and one trial is spoilt.
func TestRatiosSurviveANoisyMachine(t *testing.T) {
	var baseline, half setting
	for _, speeds := range [][2]uint64{{100, 50}, {10, 5}, {100, 1}, {40, 20}, {20, 10}} {
		baseline.trials = append(baseline.trials, trial{elapsed: 8, read: speeds[0]})
		half.trials = append(half.trials, trial{elapsed: 8, read: speeds[1]})
	}
	if got := half.against(&baseline, trial.application); got != (spread{0.5, 0.5, 0.5}) {
		t.Errorf("got %v", got)
	}
	if got := spreadOf([]float64{4, 0, 8, 12}); got != (spread{3, 6, 9}) {
		t.Errorf("got %v", got)
	}
}

func TestMistakesAreRefusedFirst(t *testing.T) {
	for want, text := range map[string]string{"needs two hosts": "hosts: [h1]", "no path leads": "hosts: [h1, h2]"} {
		path := filepath.Join(t.TempDir(), "net.yaml")
		if err := os.WriteFile(path, []byte(text), 0o666); err != nil {
			t.Fatal(err)
		}
		experimenttest.Refuse(t, spec(), want, "-topo", path)
	}
	experimenttest.Refuse(t, spec(), "too slow", "-link", "bw=1")
	experimenttest.Refuse(t, spec(), "has 12Mbps, too slow", "-link", "trace=[1]")
	experimenttest.Refuse(t, spec(), "-repeats is 0", "-repeats", "0")
}
