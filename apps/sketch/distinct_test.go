package sketch_test

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tppnet/tppnet/apps/sketch"
	"github.com/tppnet/tppnet/topo"
)

// agree fails unless the collector has the very bitmaps that the switches would
// have built.
func (r *trial) agree(d *sketch.Distinct, c sketch.DistinctConfig) {
	r.t.Helper()
	want := make(map[sketch.Link]sketch.Bitmap)
	for l, keys := range r.truth(c.Key) {
		if len(c.Links) > 0 && !slices.Contains(c.Links, l) {
			continue
		}
		want[l] = make(sketch.Bitmap, c.Bits/8)
		for key := range keys {
			want[l].Add(c.Key.Hash(key, c.Seed))
		}
	}
	if got := d.Bitmaps(); len(want) == 0 || !maps.EqualFunc(got, want, slices.Equal) {
		r.t.Errorf("the collector's %d bitmaps differ from the switches' %d", len(got), len(want))
	}
}

func TestTheCollectorHasWhatTheSwitchesWould(t *testing.T) {
	for name, c := range map[string]struct {
		topology string
		sketch.DistinctConfig
	}{
		"fat-tree": {"generate: fattree,4", sketch.DistinctConfig{Bits: 1024, Config: sketch.Config{Replicas: []string{"h1", "h9"}}}},
		"sources":  {"generate: torus,3,3", sketch.DistinctConfig{Bits: 520, OncePerFlow: true, Config: sketch.Config{Key: sketch.Source, Seed: 5}}},
		"long":     {"generate: linear,12", sketch.DistinctConfig{Bits: 4096, Config: sketch.Config{Key: sketch.Flow, Links: []sketch.Link{{Switch: 11, Port: 3}, {Switch: 12, Port: 1}}}}},
		"wide IDs": {"{hosts: [a, b], switches: {s1: {id: 70000}, s2: {id: 80000}}, links: [[a, s1], [s1, s2], [s2, b]]}", sketch.DistinctConfig{Bits: 1024}},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, c.topology, func(r *trial) {
				c.Interval = 5 * time.Millisecond
				d := must(sketch.CountDistinct(r.plane, c.DistinctConfig))
				r.scatter(1500, 2)
				r.agree(d, c.DistinctConfig)
				for l, b := range d.Bitmaps() {
					n := float64(len(r.truth(c.Key)[l]))
					if got := b.Estimate(); math.Abs(got.Count-n) > 1+5*n*sketch.StandardError(c.Bits, n) {
						r.t.Errorf("%v: %v, want %v", l, got, n)
					}
				}
			})
		})
	}
}

func TestOnlyChangedBitmapsAreSentEveryTenSeconds(t *testing.T) {
	simulate(t, "generate: linear,3", func(r *trial) {
		d := must(sketch.CountDistinct(r.plane, sketch.DistinctConfig{}))
		merged := func(after time.Duration, want uint64, why string) {
			time.Sleep(after)
			if got := d.Stats().Merged; got != want {
				r.t.Errorf("%s: %d bitmaps sent in all, want %d", why, got, want)
			}
		}
		r.send(end{0, 1}, end{2, 1}, 1, 100)
		merged(9*time.Second, 0, "before the interval ends")
		merged(2*time.Second, 3, "an address on three links")
		r.send(end{0, 2}, end{2, 1}, 5, 100)
		merged(10*time.Second, 3, "the same address again")
		r.send(end{1, 1}, end{2, 2}, 1, 100)
		merged(10*time.Second, 5, "another on two of the links")
	})
}

func TestSamplingMissesShortFlowsAndOncePerFlowDoesNot(t *testing.T) {
	simulate(t, "generate: minimal", func(r *trial) {
		const flows, packets = 2000, 5
		for _, c := range []struct {
			config         sketch.DistinctConfig
			count, stamped float64
		}{
			{sketch.DistinctConfig{Bits: 8192, Config: sketch.Config{Every: 10}}, flows * (1 - math.Pow(0.9, packets)), flows * packets / 10},
			{sketch.DistinctConfig{Bits: 8192, OncePerFlow: true}, flows, flows},
		} {
			d := must(sketch.CountDistinct(r.plane, c.config))
			for i := range flows {
				r.send(end{0, 1}, end{1, i}, packets, 100)
			}
			if err := d.Undeploy(r.t.Context()); err != nil {
				r.t.Fatal(err)
			}
			count, stamped := d.Bitmaps()[sketch.Link{Switch: 1, Port: 2}].Estimate().Count, float64(d.Stats().Stamped)
			if math.Abs(count/c.count-1) > 0.1 || math.Abs(stamped/c.stamped-1) > 0.1 {
				r.t.Errorf("counted %.0f from %v stamps, want %.0f from %v", count, stamped, c.count, c.stamped)
			}
		}
	})
}

// Each flow's one stamp may be lost, and so may the summaries.
func TestLaterIntervalsMakeGoodWhatWasLost(t *testing.T) {
	simulate(t, "{hosts: [a, b], switches: [s1], links: [[a, s1], {between: [s1, b], loss: 20%}]}", func(r *trial) {
		c := sketch.DistinctConfig{Bits: 4096, OncePerFlow: true, Config: sketch.Config{Interval: time.Second}}
		d := must(sketch.CountDistinct(r.plane, c))
		for interval := range 10 {
			for i := range 200 {
				r.send(end{0, 1}, end{1, i}, 3, 100)
			}
			time.Sleep(time.Second)
			if interval == 0 {
				r.flush(d)
				if got := d.Bitmaps()[sketch.Link{Switch: 1, Port: 2}].Estimate().Count; got < 135 || got > 185 {
					r.t.Errorf("%.0f after one interval, want about 160", got)
				}
			}
		}
		r.flush(d)
		r.agree(d, c)
	})
}

func TestAFullBitmapAndALongPathAreReported(t *testing.T) {
	simulate(t, "generate: linear,3", func(r *trial) {
		d := must(sketch.CountDistinct(r.plane, sketch.DistinctConfig{Bits: 32, Config: sketch.Config{Hops: 2}}))
		for i := range 500 {
			r.send(end{0, 1}, end{2, i}, 1, 100)
		}
		r.send(end{1, 1}, end{0, 1}, 1, 100)
		r.flush(d)
		all := d.Bitmaps()
		if !all[sketch.Link{Switch: 1, Port: 2}].Estimate().Full || all[sketch.Link{Switch: 1, Port: 1}].Estimate().Full || len(all) != 4 || d.Stats().Truncated != 500 {
			r.t.Errorf("%v, %+v", all, d.Stats())
		}
	})
}

// A host of a fat-tree gets packets over one direction of every core link: k³/4
// bitmaps, which at k = 64 are the paper's 8 MB.
func TestAHostHoldsABitmapForEachCoreLink(t *testing.T) {
	for _, k := range []int{2, 4, 6, 8} {
		t.Run(fmt.Sprint(k), func(t *testing.T) {
			simulate(t, fmt.Sprint("generate: fattree,", k), func(r *trial) {
				top := r.Topology()
				var c sketch.DistinctConfig
				for _, l := range top.Links {
					if strings.HasPrefix(l.B.Node, "core") {
						for _, e := range []topo.Endpoint{l.A, l.B} {
							c.Links = append(c.Links, sketch.Link{Switch: top.Switch(e.Node).ID, Port: e.Port})
						}
					}
				}
				d := must(sketch.CountDistinct(r.plane, c))
				for i := range 20 * len(top.Hosts) {
					r.send(end{1 + i%(len(top.Hosts)-1), i}, end{0, 1}, 1, 100)
				}
				r.flush(d)
				if got, want := d.Stats().HostBytes, k*k*k/4*128; got != want {
					r.t.Errorf("%d bytes, want %d", got, want)
				}
			})
		})
	}
}

func TestMistakesAreRefusedAndLeaveNothing(t *testing.T) {
	simulate(t, "generate: minimal", func(r *trial) {
		distinct := func(c sketch.DistinctConfig) error { _, err := sketch.CountDistinct(r.plane, c); return err }
		heavy := func(c sketch.HeavyConfig) error { _, err := sketch.FindHeavy(r.plane, c); return err }
		common := func(c sketch.Config) error { return distinct(sketch.DistinctConfig{Config: c}) }
		for want, err := range map[string]error{
			"1001 bits":         distinct(sketch.DistinctConfig{Bits: 1001}),
			"-8 bits":           distinct(sketch.DistinctConfig{Bits: -8}),
			"set one":           distinct(sketch.DistinctConfig{OncePerFlow: true, Config: sketch.Config{Every: 10}}),
			"no Key(9)":         common(sketch.Config{Key: 9}),
			"200 hops":          common(sketch.Config{Hops: 200}),
			"port 3":            common(sketch.Config{Links: []sketch.Link{{Switch: 1, Port: 3}}}),
			"h9":                common(sketch.Config{Replicas: []string{"h9"}}),
			"negative":          common(sketch.Config{Interval: -1}),
			"Every is -1":       common(sketch.Config{Every: -1}),
			"Share is 5":        heavy(sketch.HeavyConfig{Share: 5}),
			"Share is NaN":      heavy(sketch.HeavyConfig{Share: math.NaN()}),
			"give at least 272": heavy(sketch.HeavyConfig{Width: 100}),
			"-1 rows":           heavy(sketch.HeavyConfig{Depth: -1}),
			"counters in all":   heavy(sketch.HeavyConfig{Share: 1e-300}),
		} {
			if err == nil || !strings.Contains(err.Error(), want) {
				r.t.Errorf("got %v, want an error with %q", err, want)
			}
		}
		if apps := r.plane.Apps(); len(apps) != 0 {
			r.t.Errorf("left %v", apps)
		}
	})
}
