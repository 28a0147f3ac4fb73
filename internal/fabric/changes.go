package fabric

import (
	"cmp"
	"slices"
	"time"

	"github.com/tppnet/tppnet/topo"
)

// A step is one of a link's timed changes.
type step struct {
	link *Link
	topo.Change
}

func (s step) apply() {
	// Resolving the topology checked these settings.
	_ = s.link.Reshape(func(shapes *[2]topo.Shape) {
		s.Forward.Apply(&shapes[0])
		s.Reverse.Apply(&shapes[1])
	})
	if s.State != topo.LinkUnchanged {
		s.link.SetUp(s.State == topo.LinkUp)
	}
}

// BeginChanges starts the clock of the topology's timed changes, and applies those
// at time zero. playRest applies the others, and returns after the last or when the
// network closes.
func (f *Fabric) BeginChanges() (playRest func()) {
	var steps []step
	for i, spec := range f.top.Links {
		for _, c := range spec.Changes {
			steps = append(steps, step{f.links[i], c})
		}
	}
	slices.SortStableFunc(steps, func(a, b step) int { return cmp.Compare(a.At, b.At) })
	for ; len(steps) > 0 && steps[0].At == 0; steps = steps[1:] {
		steps[0].apply()
	}
	start := time.Now()
	return func() {
		for _, s := range steps {
			select {
			case <-f.done:
				return
			case <-time.After(time.Until(start.Add(s.At))):
				s.apply()
			}
		}
	}
}
