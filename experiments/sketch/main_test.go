package main

import (
	"math"
	"math/rand/v2"
	"net/netip"
	"testing"

	"github.com/tppnet/tppnet/apps/sketch"
	"github.com/tppnet/tppnet/emu/emutest"
	"github.com/tppnet/tppnet/experiments/internal/experiment/experimenttest"
	"github.com/tppnet/tppnet/hostagent"
	"github.com/tppnet/tppnet/topo"
)

func TestMain(m *testing.M) { emutest.Main(m) }

var shortRun = []string{"-duration", "10ms", "-rounds", "1", "-addresses", "40"}

// No check depends on time, and the senders wait for a busy machine.
func TestShortRunOnLinuxHosts(t *testing.T) {
	wantChecks(t, experimenttest.Run(t, spec(), shortRun...))
}

func TestOneSeedGivesOneResult(t *testing.T) {
	wantChecks(t, experimenttest.Repeat(t, spec, shortRun...))
}

func wantChecks(t *testing.T, o experimenttest.Outcome) {
	for _, name := range []string{"mean-error", "bias", "bitmap-agreement", "memory/host", "error-by-size", "full-reported", "bias/sampled", "bias/once-per-flow", "heavy/recall",
		"heavy/reported-by-estimate", "flow-sizes/counter-agreement", "flow-sizes/worst-class", "gather/answers", "gather/unicast/link-packets", "gather/tree/link-packets"} {
		if c := o.Check(t, name); !c.OK {
			t.Errorf("%+v", c)
		}
	}
	// The TPPs alone are 0.4%, or 4% on every packet. So few packets do not outweigh
	// their summaries, which a busy machine may send twice.
	if c := o.Check(t, "overhead"); c.Measured < 0.35 || c.Measured > 4 {
		t.Errorf("%+v", c)
	}
}

// The delay makes the senders wait for their packets to arrive.
func TestSourcesOnAnotherTopology(t *testing.T) {
	file := experimenttest.File(t, `
hosts: {a: {prefixes: 172.16.0.0/20}, b: {prefixes: 172.17.0.0/20}, idle: }
switches: [s1, s2]
links: [[a, s1], {between: [s1, s2], rate: 500Mbps, delay: 1ms, queue: 2}, [s2, b], [idle, s1]]`)
	o := experimenttest.Repeat(t, spec, "-topo", file, "-key", "source", "-bits", "2048", "-duration", "10ms", "-rounds", "2", "-addresses", "200")
	o.WantOK(t)
}

// A fat-tree of 1,024 hosts is run as the paper's of 65,536 is.
func TestALargeNetwork(t *testing.T) {
	o := experimenttest.Run(t, spec(), "-virtual", "-topo", "fattree,16", "-duration", "1s")
	o.WantOK(t)
	if c := o.Check(t, "memory/k=16"); c.Expected != 0.125 || c.Measured < 0.123 {
		t.Errorf("%+v", c)
	}
	if c := o.Check(t, "overhead"); c.Measured < 0.3 || c.Measured > 0.5 {
		t.Errorf("%+v", c)
	}
	o.Check(t, "bitmap-agreement")
}

// The counts are as many and as large as a default run's.
func TestTheChecksPassARightEstimatorAndFailWrongOnes(t *testing.T) {
	for seed := range uint64(10) {
		random := rand.New(rand.NewPCG(seed, 0))
		var right counts
		for i := range 256 {
			n, b := 250*(1+i/32), make(sketch.Bitmap, paperBits/8)
			for range n {
				b.Add(sketch.Hash(random.Uint64()))
			}
			right = append(right, count{Estimate: b.Estimate(), bits: paperBits, truth: float64(n), stamped: float64(n), dependence: 1.4})
		}
		verdicts := func(estimate func(count) float64) [3]bool {
			cs := append(counts(nil), right...)
			for i, c := range cs {
				cs[i].Count = estimate(c)
			}
			return [3]bool{cs.meanError().OK, cs.bias("").OK, cs.spread("").OK}
		}
		for name, c := range map[string]struct {
			estimate func(count) float64
			want     [3]bool
		}{
			"right":            {estimate, [3]bool{true, true, true}},
			"4% low":           {func(c count) float64 { return 0.96 * c.Count }, [3]bool{}},
			"the set bits":     {func(c count) float64 { return paperBits * -math.Expm1(-c.Count/paperBits) }, [3]bool{}},
			"too good to hold": {func(c count) float64 { return c.truth }, [3]bool{true, true, false}},
		} {
			if got := verdicts(c.estimate); got != c.want {
				t.Errorf("seed %d, %s: mean error, bias and spread pass %v, want %v", seed, name, got, c.want)
			}
		}
		if verdicts(func(c count) float64 { return 1.015 * c.Count })[1] {
			t.Errorf("seed %d: a bias of 1.5%% passes", seed)
		}
	}
}

func TestTheFlowSizeCheckPassesTheEstimateAndFailsRawCounters(t *testing.T) {
	for _, c := range []struct{ links, flows int }{{32, 500}, {2, 500}, {100, 500}, {32, 20}, {8, 2000}} {
		var squares float64
		const seeds = 3
		for seed := range uint64(seeds) {
			random := rand.New(rand.NewPCG(seed, 1))
			var study sizeStudy
			for range c.links {
				sizes, counters := make([]uint64, c.flows), make(sketch.Counters, 1024)
				for i := range sizes {
					sizes[i] = uint64(heavyTailed(random))
					counters.Add(sketch.Hash(random.Uint64()), sizes[i])
				}
				study.add(sizes, counters, 1)
			}
			check, raw := study.check(), study.worst(study.raw)
			squares += check.Measured * check.Measured
			if !check.OK || c.flows >= 500 && raw <= sigmas {
				t.Errorf("%+v, seed %d: the estimate is off by %.1f standard errors, and the raw counters by %.1f", c, seed, check.Measured, raw)
			}
		}
		if rms := math.Sqrt(squares / seeds); rms < 0.5 {
			t.Errorf("%+v: the worst class is off by only %.2f standard errors, so the check is too wide", c, rms)
		}
	}
}

func TestTheTreesArithmetic(t *testing.T) {
	top, err := topo.Generate("fattree,4")
	if err != nil {
		t.Fatal(err)
	}
	var names []string
	for _, sw := range top.Switches {
		names = append(names, sw.Name)
	}
	// From a host, 1, 2, 5, 6 and 6 switches lie 1 to 5 links away: 74 links in all.
	if unicast, tree := expectedPackets(top.Paths(nil), "h1", names); unicast != 2*74 || tree != 20+74 {
		t.Errorf("%v packets by unicast and %v over the tree", unicast, tree)
	}
}

func TestLinksThatShareKeysDependOnEachOther(t *testing.T) {
	seen := make(truth)
	for port, keys := range [][]uint16{{1, 2}, {1, 2}, {2, 3}, {4}} {
		l := sketch.Link{Port: topo.Port(port)}
		seen[l] = make(map[hostagent.Flow]volume)
		for _, key := range keys {
			seen[l][hostagent.Flow{Dst: netip.AddrPortFrom(netip.Addr{}, key)}] = volume{}
		}
	}
	for port, want := range []float64{2.25, 2.25, 1.5, 1} {
		if got := seen.dependence()[sketch.Link{Port: topo.Port(port)}]; got != want {
			t.Errorf("link %d: %v, want %v", port, got, want)
		}
	}
}

func TestMistakesAreRefusedFirst(t *testing.T) {
	for want, args := range map[string][]string{
		"multiple of 8":        {"-bits", "1001"},
		"one packet in N":      {"-every", "0"},
		"-rounds is 0":         {"-rounds", "0"},
		"-addresses is -1":     {"-addresses", "-1"},
		"fewer -addresses":     {"-addresses", "100000"},
		"leave out -addresses": {"-topo", "fattree,16", "-rounds", "2"},
		"a TPP can record":     {"-topo", "linear,200"},
		"too many for Linux":   {"-topo", "leafspine,3,1,4000"},
		"is no key":            {"-key", "port"},
		"is no pattern":        {"-core", "["},
		"fits no switch":       {"-core", "spine*"},
		"has an AQM":           {"-link", "bw=1,aqm=codel"},
		"goes down":            {"-topo", experimenttest.File(t, "{hosts: [a, b], switches: [s], links: [[a, s], {between: [b, s], changes: [{at: 1s, state: unplug}]}]}")},
		"must arrive once":     {"-link", "tc,loss=1"},
		"no path":              {"-topo", experimenttest.File(t, "hosts: [h1, h2]")},
		"two hosts with":       {"-topo", experimenttest.File(t, "{hosts: {a: {prefixes: 10.1.0.0/16}, b: }, switches: [s], links: [[a, s], [b, s]]}")},
		"state their prefix":   {"-topo", experimenttest.File(t, "{hosts: {a: {ip: 100.64.0.1}, b: {ip: 100.64.0.2}}, switches: [s], links: [[a, s], [b, s]]}")},
		"name others":          {"-topo", experimenttest.File(t, "{hosts: [a, b], switches: [s, core], links: [[a, s], [b, s], [s, core]]}")},
	} {
		experimenttest.Refuse(t, spec(), want, args...)
	}
}
