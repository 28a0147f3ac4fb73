package sketch_test

import (
	"math"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"github.com/tppnet/tppnet/apps/sketch"
	"github.com/tppnet/tppnet/hostagent"
)

// to returns a flow to the ith address of 100.64.0.0/10.
func to(i int) hostagent.Flow {
	return hostagent.Flow{Dst: netip.AddrPortFrom(netip.AddrFrom4([4]byte{100, 64 + byte(i>>16), byte(i >> 8), byte(i)}), 9)}
}

// Over many hash functions the errors must have theory's mean and spread, neither
// more nor less, also for addresses in a row or at a stride.
func TestBitmapErrorsAreThoseOfTheory(t *testing.T) {
	const trials = 400
	for _, c := range []struct{ bits, n, stride int }{{1024, 200, 1}, {1024, 1000, 1}, {1024, 3000, 1024}, {200, 300, 256}, {8192, 2000, 1}} {
		var sum, squares float64
		for seed := range uint64(trials) {
			b := make(sketch.Bitmap, c.bits/8)
			for i := range c.n {
				b.Add(sketch.Destination.Hash(to(i*c.stride), seed))
			}
			z := (b.Estimate().Count/float64(c.n) - 1) / sketch.StandardError(c.bits, float64(c.n))
			sum, squares = sum+z, squares+z*z
		}
		if mean, rms := sum/trials, math.Sqrt(squares/trials); math.Abs(mean) > 0.25 || math.Abs(rms-1) > 0.15 {
			t.Errorf("%+v: in standard errors, the mean is %.2f and the spread %.2f; want 0 and 1", c, mean, rms)
		}
	}
}

func TestBitmapByHand(t *testing.T) {
	b := make(sketch.Bitmap, 2)
	for set := range 16 {
		if got, want := b.Estimate(), 16*math.Log(16/float64(16-set)); got.Full || math.Abs(got.Count-want) > 1e-9 {
			t.Errorf("%d bits set: %+v, want %v", set, got, want)
		}
		if !b.Add(sketch.Hash(set)) || b.Add(sketch.Hash(set+16)) {
			t.Errorf("bit %d: only the first element to set it changes the bitmap", set)
		}
	}
	if got := b.Estimate(); !got.Full || got.String() != "full (about 44 or more)" {
		t.Errorf("with all bits set: %v", got)
	}
	var none sketch.Bitmap
	if none.Add(1) || none.Estimate() != (sketch.Estimate{}) || b.Merge(none) == nil {
		t.Error("a bitmap without bits must count nothing and merge with no other")
	}
	if got := sketch.StandardError(1024, 1024); math.Abs(got-math.Sqrt(math.E-2)/32) > 1e-12 || sketch.StandardError(8, 0) != 0 {
		t.Errorf("standard error at t = 1: %v", got)
	}
}

func TestMergingPartsGivesTheWhole(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 50 {
		size, depth := 1+random.IntN(40), 1+random.IntN(4)
		var bitmaps [4]sketch.Bitmap // the whole, and three parts
		var counts [4]*sketch.CountMin
		for i := range bitmaps {
			bitmaps[i], counts[i] = make(sketch.Bitmap, size), sketch.NewCountMin(size, depth)
		}
		for range random.IntN(200) {
			h, weight := sketch.Destination.Hash(to(random.IntN(100)), 0), random.Uint64N(1500)
			for _, i := range []int{0, 1 + random.IntN(3)} {
				bitmaps[i].Add(h)
				if got := counts[i].Add(h, weight); got != counts[i].Estimate(h) {
					t.Fatalf("Add returned %d, and Estimate %d", got, counts[i].Estimate(h))
				}
			}
		}
		for _, i := range []int{3, 2} {
			if bitmaps[1].Merge(bitmaps[i]) != nil || counts[1].Merge(counts[i]) != nil {
				t.Fatal("sketches of one shape did not merge")
			}
		}
		if !slices.Equal(bitmaps[0], bitmaps[1]) || !reflect.DeepEqual(counts[0], counts[1]) {
			t.Fatalf("%d by %d: the merged parts differ from the whole", size, depth)
		}
		if counts[0].Merge(sketch.NewCountMin(size+1, depth)) == nil || counts[0].Merge(sketch.NewCountMin(size, depth+1)) == nil {
			t.Fatal("sketches of different shapes merged")
		}
	}
}

// Here one row alone passes the bound for a quarter of the keys, so the rows must
// be independent for all four to keep to it.
func TestCountMinKeepsToItsBound(t *testing.T) {
	const keys, heavy = 5000, 80
	weight := func(i int) uint64 {
		if i < heavy {
			return 100_000
		}
		return 10
	}
	c := sketch.NewCountMin(256, 4)
	for i := range keys {
		c.Add(sketch.Destination.Hash(to(i), 7), weight(i))
	}
	excess, probability := c.Bound()
	beyond := 0
	for i := range keys {
		got := c.Estimate(sketch.Destination.Hash(to(i), 7))
		if got < weight(i) {
			t.Fatalf("key %d: %d is below its weight", i, got)
		} else if float64(got-weight(i)) > excess {
			beyond++
		}
	}
	if math.Abs(excess-85468) > 1 || math.Abs(probability-0.0183) > 1e-4 || beyond == 0 || float64(beyond) > probability*keys {
		t.Errorf("%d of %d keys are too high by more than %.0f; theory allows %.2f%%", beyond, keys, excess, 100*probability)
	}
}

func TestKeysHashTheirOwnFieldsOnly(t *testing.T) {
	flow := func(src, dst string) hostagent.Flow {
		return hostagent.Flow{Protocol: 17, Src: netip.MustParseAddrPort(src), Dst: netip.MustParseAddrPort(dst)}
	}
	flows := []hostagent.Flow{
		flow("10.0.0.1:1", "10.0.0.2:2"), flow("10.0.0.1:3", "10.0.0.2:2"), flow("10.0.0.1:1", "10.0.0.2:3"), flow("10.0.0.2:2", "10.0.0.1:1"),
		flow("[fd00::1]:1", "[fd00::2]:2"), flow("[fd00::1]:1", "[fd01::2]:2"), flow("[fd00::1]:1", "[fd00::3]:2"),
	}
	for name, want := range map[string]int{"Destination": 5, "source": 3, "FLOW": 7} {
		var key sketch.Key
		if err := key.UnmarshalText([]byte(name)); err != nil {
			t.Fatal(err)
		}
		hashes := make(map[sketch.Hash]bool)
		for _, f := range flows {
			hashes[key.Hash(f, 0)] = true
		}
		if len(hashes) != want {
			t.Errorf("%v: %d hashes, want %d", key, len(hashes), want)
		}
	}
	if new(sketch.Key).UnmarshalText([]byte("port")) == nil {
		t.Error("port is no key")
	}
}
