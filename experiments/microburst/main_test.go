package main

import (
	"bytes"
	"context"
	"io"
	"math"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/tppnet/tppnet/apps/microburst"
	"github.com/tppnet/tppnet/emu/emutest"
	"github.com/tppnet/tppnet/experiments/internal/experiment"
	"github.com/tppnet/tppnet/experiments/internal/experiment/experimenttest"
)

func TestMain(m *testing.M) { emutest.Main(m) }

var shortRun = []string{"-duration", "1s", "-load", "10", "-threshold", "3"}

// The checks are exact, however busy the machine is.
func TestShortRunOnLinuxHosts(t *testing.T) {
	wantBursts(t, experimenttest.Run(t, spec(), shortRun...))
}

func TestOneSeedGivesOneResult(t *testing.T) {
	wantBursts(t, experimenttest.Repeat(t, spec, shortRun...))
}

func TestATraceTakesThePlaceOfTheRate(t *testing.T) {
	t.Parallel()
	// The rate would make the hosts offer a thousand times as much, which is refused.
	o := experimenttest.Run(t, spec(), "-virtual", "-clock", "-duration", "1s", "-link", "bw=12000,trace=[1,1,1,1,1,1,1,1,1,10]")
	o.WantOK(t)
	o.Check(t, "sample-coverage")
}

func TestWhatCoDelDropsNeedsNoSample(t *testing.T) {
	t.Parallel()
	experimenttest.Run(t, spec(), "-virtual", "-clock", "-duration", "1s", "-load", "60", "-link", "bw=20,aqm=codel target 100us interval 1ms").WantOK(t)
}

func wantBursts(t *testing.T, o experimenttest.Outcome) {
	if c := o.Check(t, "overhead-bytes"); c.Measured != 54 || c.Source != experiment.Paper || !o.OK() {
		t.Errorf("%+v", o.Checks)
	}
	if empty := o.Observation(t, "empty-arrivals/s1-s2").Measured; empty <= 0 || empty >= 100 {
		t.Errorf("the middle queue was empty for %v%% of its packets", empty)
	}
	if found, polled := o.Observation(t, "bursts/tpp").Measured, o.Observation(t, "bursts/polling").Measured; found <= polled {
		t.Errorf("TPPs found %v bursts and polling %v", found, polled)
	}
}

func TestClockOnALongPathWithDrops(t *testing.T) {
	network := experimenttest.File(t, "{generate: 'linear,6', defaults: {link: {rate: 10Mbps, queue: 12}}}")
	o := experimenttest.Run(t, spec(), "-virtual", "-topo", network, "-duration", "1s", "-clock")
	if c := o.Check(t, "overhead-bytes"); !o.OK() || c.Measured != 12+5*4+6*5*2 || c.Source != experiment.Derived {
		t.Errorf("%+v", o.Checks)
	}
	if lag := o.Observation(t, "sample-lag").Measured; lag < -0.001 || lag > 0 {
		t.Errorf("samples lag by %v ms, want only the rounding to microseconds", lag)
	}
}

// The packets of s1's queue to s2 go on to receivers 1, 8 and 30 ms away.
func TestBurstsAgreeWithUnequalDelays(t *testing.T) {
	network := experimenttest.File(t, `
defaults: {link: {rate: 20Mbps, delay: 1ms}}
hosts: [a, b, near, far, farthest]
switches: [s1, s2]
links:
  - [a, s1]
  - [b, s1]
  - {between: [s1, s2], rate: 15Mbps}
  - [near, s2]
  - {between: [far, s2], delay: 8ms}
  - {between: [farthest, s2], delay: 30ms, rate: 10Mbps}`)
	o := experimenttest.Run(t, spec(), "-virtual", "-topo", network, "-duration", "1s", "-threshold", "3")
	if c := o.Check(t, "overhead-bytes"); !o.OK() || c.Measured != 54 || o.Check(t, "burst-agreement").Measured != 100 {
		t.Errorf("%+v", o.Checks)
	}
	// Packets that are under way at the end can cost each busy queue a burst.
	if found, actual := o.Observation(t, "bursts/tpp").Measured, o.Observation(t, "bursts/switches").Measured; actual < 10 || math.Abs(found-actual) > 2 {
		t.Errorf("TPPs found %v bursts and the switches %v", found, actual)
	}
}

func at(id uint16, depth int32, ms time.Duration) record {
	return record{id: id, depth: depth, time: ms * time.Millisecond}
}

func TestCompareNoticesEveryDifference(t *testing.T) {
	q := &queue{
		toHost: true, lossless: true,
		records: []record{at(1, 5, 1), at(2, 6, 1), at(3, 7, 1), at(1, 8, 10)},
		samples: []record{
			at(1, 5, 2), at(1, 8, 11), // right, on either side of a wrap of the ID
			at(2, 7, 2), at(4, 0, 2), // the wrong depth, and no record
		},
	}
	for clock, equal := range map[bool]int{false: 2, true: 0} {
		var c comparison
		c.add(q, clock)
		if c.samples != 4 || c.found != 3 || c.equal != equal || c.meanLag() != 1 {
			t.Errorf("clock %v: %+v", clock, c)
		}
	}
	o := outcome{queues: []*queue{q}, stopped: time.Second}
	if sampled, delivered := o.coverage(); sampled != 3 || delivered != 4 {
		t.Errorf("%d of %d packets have a sample, want 3 of 4", sampled, delivered)
	}
}

func TestWrongBurstsDoNotAgree(t *testing.T) {
	q := new(queue)
	for i, depth := range []int32{0, 1, 2, 1, 0, 1, 2, 3} {
		r := at(0, depth, time.Duration(i))
		r.sampled = true
		q.records = append(q.records, r)
	}
	const ms = time.Millisecond
	first, second := microburst.Burst{Duration: 3 * ms, Peak: 2}, microburst.Burst{Start: 4 * ms, Duration: 3 * ms, Peak: 3}
	for want, bursts := range map[float64][]microburst.Burst{
		100: {first, second}, 50: {second}, 25: {first, first, first, first}, 0: {{Duration: 7 * ms, Peak: 3}},
	} {
		o := outcome{queues: []*queue{q}, bursts: bursts}
		if got, ok := o.burstAgreement(2); !ok || got != want {
			t.Errorf("%v agree by %v%%, want %v%%", bursts, got, want)
		}
	}
}

func TestInterruptedRunKeepsItsSamples(t *testing.T) {
	ctx, cancel := context.WithCancel(experiment.TestContext(t))
	defer cancel()
	dir := t.TempDir()
	progress := writerFunc(func(line []byte) {
		if bytes.Contains(line, []byte("delivered")) {
			cancel()
		}
	})
	experiment.Execute(ctx, spec(), []string{"-virtual", "-out", dir, "-duration", "5m", "-load", "2", "-clock"}, io.Discard, progress)
	result, _ := os.ReadFile(filepath.Join(dir, experiment.ResultFile))
	samples, _ := os.ReadFile(filepath.Join(dir, "microburst.csv"))
	if rows := bytes.Count(samples, []byte("\n")); rows < 100 || !bytes.Contains(result, []byte(`"incomplete"`)) {
		t.Errorf("%d samples, and the result %s", rows, result)
	}
}

type writerFunc func([]byte)

func (f writerFunc) Write(b []byte) (int, error) {
	f(b)
	return len(b), nil
}

func TestMistakesAreRefusedFirst(t *testing.T) {
	for want, args := range map[string][]string{
		"-load is 0":    {"-load", "0"},
		"-load is NaN":  {"-load", "NaN"},
		"as in 10kB":    {"-message", "7"},
		"-poll is":      {"-poll", "1h"},
		"-threshold is": {"-threshold", "0"},
		"too long":      {"-duration", "1h"},
		"from 2 to 32":  {"-topo", experimenttest.File(t, "generate: single,33")},
		"has no rate":   {"-topo", experimenttest.File(t, "generate: minimal")},
		"no path":       {"-topo", experimenttest.File(t, "hosts: [h1, h2]")},
		"16 bits":       {"-topo", experimenttest.File(t, "{hosts: [h1, h2], switches: {s1: {id: 70000}}}")},
	} {
		experimenttest.Refuse(t, spec(), want, args...)
	}
}
