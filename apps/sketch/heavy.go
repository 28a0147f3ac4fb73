package sketch

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/tppnet/tppnet/hostagent"
)

// HeavyConfig tunes [FindHeavy].
type HeavyConfig struct {
	Config
	// Share is the part of a link's bytes that makes a hitter heavy; 0.01 by default.
	Share float64
	// Width and Depth shape each [CountMin]. By default there are 4 rows, so wide
	// that an estimate is too high by no more than a quarter of Share.
	Width, Depth int
}

const mostCounters = 1 << 24

// Heavy finds the addresses, or flows, with the most bytes on each link.
type Heavy struct {
	*monitor
	merged tallies
}

// FindHeavy deploys a count-min sketch on the hosts. It counts the bytes of
// Ethernet frames without their TPPs, times Every.
func FindHeavy(plane *hostagent.ControlPlane, config HeavyConfig) (*Heavy, error) {
	if config.Share = cmp.Or(config.Share, 0.01); !(config.Share > 0 && config.Share <= 1) {
		return nil, fmt.Errorf("sketch: Share is %v; give a fraction, such as 0.01 for 1%%", config.Share)
	}
	narrowest := int(min(math.Ceil(math.E/config.Share), mostCounters))
	config.Width, config.Depth = cmp.Or(config.Width, 4*narrowest), cmp.Or(config.Depth, 4)
	switch {
	case config.Width < narrowest:
		return nil, fmt.Errorf("sketch: with a Width of %d, errors alone would pass a Share of %v; give at least %d", config.Width, config.Share, narrowest)
	case config.Depth < 0 || config.Depth > mostCounters/config.Width:
		return nil, fmt.Errorf("sketch: cannot keep %d rows of %d counters; give up to %d counters in all", config.Depth, config.Width, mostCounters)
	}
	h := &Heavy{monitor: &monitor{config: config.Config}, merged: newTallies(config)}
	newTable := func() table[*tally] { return new(newTallies(config)) }
	if err := deploy(h.monitor, plane, hostagent.Spec[map[Link]*tally]{Name: "heavy"}, newTable, h.merged.merge); err != nil {
		return nil, err
	}
	return h, nil
}

// A tally is a link's sketch, and the keys that may be heavy: a sketch can weigh a
// key but not name one.
//
// No heavy key is missed. A key that has its share of a sum of tallies has that
// share of one of them, and is a candidate there. One that is pruned can be heavy
// only if it has its share of what comes afterwards, and then it is entered again.
type tally struct {
	Counts     *CountMin
	Candidates map[hostagent.Flow]Hash
	pruneAt    int
}

func (t *tally) heavy(bytes uint64, share float64) bool {
	return float64(bytes) >= share*float64(t.Counts.Total)
}

func (t *tally) prune(share float64) {
	maps.DeleteFunc(t.Candidates, func(_ hostagent.Flow, h Hash) bool { return !t.heavy(t.Counts.Estimate(h), share) })
	t.pruneAt = 2*len(t.Candidates) + 16
}

// tallies are the collector's, or what one host has seen since its last summary.
// Adding twice would count twice, so a host sends each once and starts afresh.
type tallies struct {
	config HeavyConfig
	links  map[Link]*tally
}

func newTallies(config HeavyConfig) tallies { return tallies{config, make(map[Link]*tally)} }

func (ts *tallies) of(l Link) *tally {
	if ts.links[l] == nil {
		ts.links[l] = &tally{Counts: NewCountMin(ts.config.Width, ts.config.Depth), Candidates: make(map[hostagent.Flow]Hash)}
	}
	return ts.links[l]
}

func (ts *tallies) add(l Link, e element) {
	t := ts.of(l)
	if t.heavy(t.Counts.Add(e.hash, e.bytes), ts.config.Share) {
		if t.Candidates[e.key] = e.hash; len(t.Candidates) > t.pruneAt {
			t.prune(ts.config.Share)
		}
	}
}

func (ts *tallies) takeChanged() map[Link]*tally {
	changed := ts.links
	ts.links = make(map[Link]*tally)
	for _, t := range changed {
		t.prune(ts.config.Share)
	}
	return changed
}

func (ts *tallies) bytes() int { return len(ts.links) * ts.config.Width * ts.config.Depth * 8 }

func (ts *tallies) merge(l Link, part *tally) error {
	t := ts.of(l)
	if err := t.Counts.Merge(part.Counts); err != nil {
		return err
	}
	maps.Copy(t.Candidates, part.Candidates)
	t.prune(ts.config.Share)
	return nil
}

// A Hitter is a heavy user of a link.
type Hitter struct {
	// Key has only the fields that are counted; see [Key.Of].
	Key hostagent.Flow
	// Bytes is the estimate, and Share its part of the link's bytes.
	Bytes uint64
	Share float64
}

// Hitters returns what the collector knows of each link's heavy hitters, the
// heaviest first. Every key that has its share of the stamped bytes is there.
func (h *Heavy) Hitters() map[Link][]Hitter {
	h.mu.Lock()
	defer h.mu.Unlock()
	all := make(map[Link][]Hitter, len(h.merged.links))
	for l, t := range h.merged.links {
		for key, hash := range t.Candidates {
			bytes := t.Counts.Estimate(hash)
			all[l] = append(all[l], Hitter{key, bytes, float64(bytes) / float64(t.Counts.Total)})
		}
		slices.SortFunc(all[l], func(a, b Hitter) int {
			return cmp.Or(cmp.Compare(b.Bytes, a.Bytes),
				a.Key.Dst.Compare(b.Key.Dst), a.Key.Src.Compare(b.Key.Src), cmp.Compare(a.Key.Protocol, b.Key.Protocol))
		})
	}
	return all
}

// Counts returns a copy of the collector's sketch of a link, in which any key can
// be looked up by its [Key.Hash]. That of a link without traffic is empty.
func (h *Heavy) Counts(l Link) *CountMin {
	h.mu.Lock()
	defer h.mu.Unlock()
	counts := NewCountMin(h.merged.config.Width, h.merged.config.Depth)
	if t := h.merged.links[l]; t != nil {
		_ = counts.Merge(t.Counts) // they have one shape
	}
	return counts
}
