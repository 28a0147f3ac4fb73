package sketch_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/tppnet/tppnet/apps/sketch"
)

// The popular addresses change halfway, and each source's bytes are spread over
// many receivers and summaries.
func TestEveryHeavyHitterIsFound(t *testing.T) {
	for _, key := range []sketch.Key{sketch.Destination, sketch.Source, sketch.Flow} {
		t.Run(key.String(), func(t *testing.T) {
			simulate(t, "generate: leafspine,3,2,2", func(r *trial) {
				const share = 0.02
				h := must(sketch.FindHeavy(r.plane, sketch.HeavyConfig{Share: share, Config: sketch.Config{Key: key, Interval: 10 * time.Millisecond}}))
				popular := rand.NewZipf(r.random, 1.5, 1, 1000)
				for i := range 4000 {
					from, shift := r.random.IntN(6), i/2000*5000
					r.send(end{from, shift + int(popular.Uint64())}, end{(from + 1 + r.random.IntN(5)) % 6, shift + int(popular.Uint64())}, 1, 60+r.random.IntN(1400))
				}
				r.flush(h)
				hitters, heavy := h.Hitters(), 0
				for l, keys := range r.truth(key) {
					counts, total := h.Counts(l), uint64(0)
					for _, bytes := range keys {
						total += bytes
					}
					if counts.Total != total || !slices.IsSortedFunc(hitters[l], func(a, b sketch.Hitter) int { return int(b.Bytes) - int(a.Bytes) }) {
						r.t.Fatalf("%v: %d bytes, want %d; hitters %v", l, counts.Total, total, hitters[l])
					}
					for k, bytes := range keys {
						real := float64(bytes) / float64(total)
						found := slices.ContainsFunc(hitters[l], func(h sketch.Hitter) bool {
							return h.Key == k && h.Bytes >= bytes && math.Abs(h.Share-real) <= share/4
						})
						if real >= share && !found || counts.Estimate(key.Hash(k, 0)) < bytes {
							r.t.Errorf("%v: %v has %.1f%% of the bytes, and was missed or underrated", l, k, 100*real)
						} else if real >= share {
							heavy++
						}
					}
					for _, hitter := range hitters[l] {
						if float64(keys[hitter.Key]) < 0.75*share*float64(total) {
							r.t.Errorf("%v: %+v has only %d bytes", l, hitter, keys[hitter.Key])
						}
					}
				}
				if heavy < 20 {
					r.t.Errorf("the traffic had only %d heavy hitters", heavy)
				}
			})
		})
	}
}

func TestSampledBytesAreScaledUpBesideAnotherSketch(t *testing.T) {
	simulate(t, "generate: minimal", func(r *trial) {
		h := must(sketch.FindHeavy(r.plane, sketch.HeavyConfig{Share: 0.2, Config: sketch.Config{Every: 10}}))
		d := must(sketch.CountDistinct(r.plane, sketch.DistinctConfig{OncePerFlow: true}))
		for i := range 200 {
			r.send(end{0, 1}, end{1, 1}, 50, 500)
			r.send(end{0, 1}, end{1, 2 + i}, 10, 500)
		}
		r.flush(h)
		r.flush(d)
		l := sketch.Link{Switch: 1, Port: 2}
		if got := h.Hitters()[l]; len(got) != 1 || got[0].Key.Dst.Addr() != (end{1, 1}).addr() || math.Abs(float64(got[0].Bytes)/5e6-1) > 0.12 {
			r.t.Errorf("%+v, want one hitter with 5 MB", got)
		}
		if got := d.Bitmaps()[l].Estimate(); math.Abs(got.Count/201-1) > 0.1 || h.Counts(sketch.Link{}).Total != 0 {
			r.t.Errorf("%v destinations, want 201", got)
		}
	})
}
