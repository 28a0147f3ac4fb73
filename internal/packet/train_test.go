package packet

import (
	"math/rand/v2"
	"slices"
	"testing"
)

// However a train is cut, its pieces are the same packets at the same times, and merge
// into the frame that it was.
func TestTrainsCutAndMerge(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for i := range 200 {
		var pool Pool
		e, size := families[i%2], 1+rng.IntN(1400)
		payload := noise(size + 1 + rng.IntN(40*size))
		whole := segment(&pool, e, 5, ACK|PSH, payload)
		whole.MarkGSO(uint16(size))
		want := slices.Clone(whole.Bytes())

		var train, pieces, copies List
		f := whole.Train()
		for k := range f.Dues() {
			f.Dues()[k] = Time(10 * k)
		}
		segments := 0
		train.Push(f)
		for by := Time(-5); train.Len() > 0; by += Time(rng.IntN(80)) {
			piece := train.PopDue(by)
			if piece == nil {
				continue
			}
			n, _ := piece.Count()
			if piece.Meta().Due != Time(10*segments) || piece.IsTrain() != (n > 1) || train.Len() > 0 && segments+n != int(by/10)+1 {
				t.Fatalf("by %d: %d segments from %d on, due at %d", by, n, segments, piece.Meta().Due)
			}
			segments += n
			copies.Push(piece.Clone())
			pieces.Push(piece)
		}
		if train.Bytes() != 0 {
			t.Fatalf("the empty list counts %d bytes", train.Bytes())
		}
		wantSegments(t, &copies, e.Src, e.Dst, payload)

		first := pieces.Pop()
		last, following := first, []byte(nil)
		for next := pieces.Pop(); next != nil; last, next = next, pieces.Pop() {
			if !next.Continues(first, last) || last.Continues(first, next) {
				t.Fatalf("the pieces of %d segments of %d bytes do not merge in their order alone", segments, size)
			}
			following = append(following, next.SharedPayload()...)
		}
		first.MergeHeader(last, len(following))
		if got := slices.Concat(first.Head(), first.SharedPayload(), following); !slices.Equal(got, want) || int(first.Meta().SegmentSize) != size {
			t.Fatalf("merged into %x..., not %x...", got[:min(len(got), 74)], want[:min(len(want), 74)])
		}
	}
}

func TestTrainsOfOtherSegmentSizesDoNotMerge(t *testing.T) {
	var pool Pool
	train := func(seq uint32, length int, size uint16) *Frame {
		f := segment(&pool, families[0], seq, ACK, noise(length))
		f.MarkGSO(size)
		return f.Train()
	}
	even, odd := train(0, 3000, 1000), train(0, 2500, 1000)
	if !train(3000, 2000, 1000).Continues(even, even) || !train(3000, 10, 1000).Continues(even, even) {
		t.Error("a train or a short last segment does not continue a train")
	}
	if train(3000, 2000, 500).Continues(even, even) || train(3000, 3000, 1500).Continues(even, even) || train(2500, 2000, 1000).Continues(odd, odd) {
		t.Error("merged what no GSO frame could be cut into")
	}
}

func TestKeptFramesStayInTheirPool(t *testing.T) {
	const n = 2 * idleBytes / FullLen
	var pool Pool
	pool.Keep(n)
	allocations := testing.AllocsPerRun(2, func() {
		var queue List
		for range n {
			queue.Push(pool.Get(1514))
		}
		for queue.Len() > 0 {
			queue.Pop().Release()
		}
	})
	if allocations != 0 || pool.Live() != 0 {
		t.Errorf("%v allocations, and %d frames are live", allocations, pool.Live())
	}
}
