package experiment

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/tppnet/tppnet/topo"
)

// Shapes returns a link's settings, forward and then reverse, at the start and after each
// of its changes.
func Shapes(l topo.Link) []topo.Shape {
	forward, reverse := l.Forward, l.Reverse
	shapes := []topo.Shape{forward, reverse}
	for _, c := range l.Changes {
		c.Forward.Apply(&forward)
		c.Reverse.Apply(&reverse)
		shapes = append(shapes, forward, reverse)
	}
	return shapes
}

// AQMs returns those that manage the queues of one direction of a link.
func AQMs(s topo.Shape) (all []topo.AQM) {
	if len(s.Queues) == 0 {
		all = append(all, s.AQM)
	}
	for _, q := range s.Queues {
		all = append(all, cmp.Or(q.AQM, s.AQM))
	}
	return slices.DeleteFunc(all, func(a topo.AQM) bool { return a == nil || a == topo.DropTail{} })
}

// HasTrace reports whether a link ever follows a trace.
func HasTrace(l topo.Link) bool {
	return slices.ContainsFunc(Shapes(l), func(s topo.Shape) bool { return !s.Trace.IsZero() })
}

// RefuseTraces returns an error if any link ever follows a trace. It is for checks that a
// trace's mean rate would not make true; why says what they assume.
func RefuseTraces(top *topo.Topology, why string) error {
	i := slices.IndexFunc(top.Links, HasTrace)
	if i < 0 {
		return nil
	}
	l := top.Links[i]
	return fmt.Errorf("link %s-%s follows a trace, but %s; give it a rate instead", l.A.Node, l.B.Node, why)
}
