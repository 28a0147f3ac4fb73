package fabric

import (
	"slices"
	"time"

	"github.com/tppnet/tppnet/internal/packet"
	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/topo"
)

// A Link is a link of the fabric.
type Link struct {
	fabric *Fabric
	index  int
	ends   [2]*end

	// Guarded by fabric.mu.
	shapes    [2]topo.Shape
	down, cut bool // by SetUp, and by a partition
	dark      bool // what the ends were last told
}

// doEnds runs fn for both ends: at one instant, if they are in one shard.
func (l *Link) doEnds(fn func(now packet.Time, side int, e *end)) {
	a, b := l.ends[0], l.ends[1]
	together := a.node.shard == b.node.shard
	a.node.shard.do(func(now packet.Time) {
		if fn(now, 0, a); together {
			fn(now, 1, b)
		}
	})
	if !together {
		b.node.shard.do(func(now packet.Time) { fn(now, 1, b) })
	}
}

// Shapes returns the settings from A to B and from B to A.
func (l *Link) Shapes() [2]topo.Shape {
	l.fabric.mu.Lock()
	defer l.fabric.mu.Unlock()
	return cloneShapes(l.shapes)
}

func cloneShapes(shapes [2]topo.Shape) [2]topo.Shape {
	for i := range shapes {
		shapes[i].Queues = slices.Clone(shapes[i].Queues)
		for j, q := range shapes[i].Queues {
			shapes[i].Queues[j].DSCP = slices.Clone(q.DSCP)
		}
	}
	return shapes
}

// Reshape lets change edit the settings from A to B and from B to A, and
// applies both or, if either is invalid, neither. Frames that are queued or in
// flight are kept.
func (l *Link) Reshape(change func(shapes *[2]topo.Shape)) error {
	l.fabric.mu.Lock()
	defer l.fabric.mu.Unlock()
	shapes := cloneShapes(l.shapes)
	change(&shapes)
	for i := range shapes {
		if err := shapes[i].Validate(); err != nil {
			return err
		}
		if shapes[i].Queue == (topo.Size{}) {
			shapes[i].Queue.Packets = topo.DefaultQueue
		}
	}
	l.shapes = cloneShapes(shapes)
	l.doEnds(func(now packet.Time, side int, e *end) { e.setShape(now, l.shapes[side]) })
	return nil
}

// SetUp takes the link down or brings it up.
func (l *Link) SetUp(up bool) { l.fabric.alter(func() { l.down = !up }) }

// Up reports whether the link carries frames: it is not down, not cut by a
// partition, and not at a switch that is down.
func (l *Link) Up() bool {
	l.fabric.mu.Lock()
	defer l.fabric.mu.Unlock()
	return !l.dark
}

// SetUp takes the switch down, with its links, or brings it up.
func (s *Switch) SetUp(up bool) {
	s.fabric.alter(func() {
		s.down = !up
		s.Do(func(now time.Duration, sw *tppswitch.Switch) { sw.SetUp(now, up) })
	})
}

// Partition cuts every link with one end among the named nodes and the other
// outside them, in addition to earlier cuts. A host that is linked only to
// named switches counts as named.
func (f *Fabric) Partition(names []string) {
	inside := make(map[*node]bool)
	for _, name := range names {
		if h := f.byHost[name]; h != nil {
			inside[&h.node] = true
		} else if s := f.bySwitch[name]; s != nil {
			inside[&s.node] = true
		}
	}
	for _, h := range f.byHost {
		elsewhere := func(e *end) bool { return e != nil && (e.peer.sw == nil || !inside[e.peer.node]) }
		if !slices.ContainsFunc(h.ports, elsewhere) {
			inside[&h.node] = true
		}
	}
	f.alter(func() {
		for _, l := range f.links {
			l.cut = l.cut || inside[l.ends[0].node] != inside[l.ends[1].node]
		}
	})
}

// Heal undoes all partitions. Links that were taken down stay down.
func (f *Fabric) Heal() {
	f.alter(func() {
		for _, l := range f.links {
			l.cut = false
		}
	})
}

// alter makes a change, then brings carriers and routes into line with it.
func (f *Fabric) alter(change func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change()
	changed := false
	for _, l := range f.links {
		dark := l.down || l.cut
		for _, e := range l.ends {
			dark = dark || e.sw != nil && e.sw.down
		}
		if dark != l.dark {
			l.dark, changed = dark, true
			l.doEnds(func(now packet.Time, _ int, e *end) { e.setUp(now, !dark) })
		}
	}
	if changed && !f.config.FixedRoutes {
		f.reroute()
	}
}

// Reroute gives the switches the shortest paths over the links that are up.
func (f *Fabric) Reroute() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.reroute()
}

// reroute changes each shard's switches at one instant, so that no packet meets
// a mix of old and new routes within a shard.
func (f *Fabric) reroute() {
	dark := make([]bool, len(f.links))
	for i, l := range f.links {
		dark[i] = l.dark
	}
	f.paths = f.top.Paths(func(link int) bool { return dark[link] })
	plan := tppswitch.NewPlan(f.top, f.paths)
	for _, shard := range f.shards {
		shard.do(func(now packet.Time) {
			for _, s := range f.switches {
				if s.shard == shard {
					s.sw.Follow(s.at(now), plan)
				}
			}
		})
	}
}
