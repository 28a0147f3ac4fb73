package layout

import (
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/tppnet/tppnet/topo"
)

func generated(t testing.TB, spec string) *Layout {
	t.Helper()
	top, err := topo.Generate(spec)
	if err != nil {
		t.Fatal(err)
	}
	return New(top)
}

func TestGeneratedTopologies(t *testing.T) {
	for spec, tiers := range map[string]int{
		"minimal": 2, "single,20": 2, "linear,5,2": 2, "dumbbell,3": 2, "tree,3,2": 4, "tree,2,16": 3,
		"leafspine,4,6,1": 3, "fattree,4": 4, "fattree,8": 4, "torus,4,5": 0, "torus,3,3,3": 0,
	} {
		l := generated(t, spec)
		top := slices.MaxFunc(l.Nodes, func(a, b Node) int { return a.Tier - b.Tier })
		if l.Tiered != (tiers > 0) || l.Tiered && (top.Tier != tiers-1 || top.Y != 0) {
			t.Errorf("%s: tiered is %v, and the top is %+v", spec, l.Tiered, top)
		}
		for i, a := range l.Nodes {
			for _, b := range l.Nodes[:i] {
				if math.Abs(a.X-b.X) < (a.Width()+b.Width())/2 && math.Abs(a.Y-b.Y) < 22 {
					t.Errorf("%s: %+v covers %+v", spec, a, b)
				}
				if (a.Tier-b.Tier)*int(a.Y-b.Y) > 0 {
					t.Errorf("%s: %+v and %+v are upside down", spec, a, b)
				}
			}
		}
	}
}

func crossings(l *Layout) (count int) {
	side := func(k Link, node int) float64 {
		way, to := l.Nodes[k.B].minus(l.Nodes[k.A].Point), l.Nodes[node].minus(l.Nodes[k.A].Point)
		return way.X*to.Y - way.Y*to.X
	}
	for i, p := range l.Links {
		for _, q := range l.Links[:i] {
			if side(p, q.A)*side(p, q.B) < 0 && side(q, p.A)*side(q, p.B) < 0 {
				count++
			}
		}
	}
	return count
}

// build returns switches that have a host each, joined as the pairs say.
func build(switches int, pairs [][2]int) *topo.Topology {
	t := &topo.Topology{}
	join := func(a, b string) {
		t.Links = append(t.Links, topo.Link{A: topo.Endpoint{Node: a}, B: topo.Endpoint{Node: b}})
	}
	for i := range switches {
		t.Hosts = append(t.Hosts, topo.Host{Name: fmt.Sprint("h", i)})
		t.Switches = append(t.Switches, topo.Switch{Name: fmt.Sprint("s", i)})
		join(t.Hosts[i].Name, t.Switches[i].Name)
	}
	for _, p := range pairs {
		join(t.Switches[p[0]].Name, t.Switches[p[1]].Name)
	}
	return t
}

func ring(size int) *topo.Topology {
	var pairs [][2]int
	for i := range size {
		pairs = append(pairs, [2]int{i, (i + 1) % size})
	}
	return build(size, pairs)
}

func TestPlanarShapesHaveNoCrossings(t *testing.T) {
	for name, l := range map[string]*Layout{
		"tree": generated(t, "tree,3,3"), "triangle": New(ring(3)), "ring": New(ring(12)),
		"shuffled chain": New(build(4, [][2]int{{2, 0}, {0, 3}, {3, 1}})),
	} {
		if n := crossings(l); n > 0 || l.Tiered != (name == "tree" || name == "shuffled chain") {
			t.Errorf("%s: %d crossings, and tiered is %v", name, n, l.Tiered)
		}
	}
}

func TestParallelLinksAreApart(t *testing.T) {
	l := New(build(2, [][2]int{{0, 1}, {1, 0}, {0, 1}}))
	middles := map[Point]bool{}
	for _, k := range l.Links[2:] {
		middles[l.Along(k, 0.5)] = true
	}
	if len(middles) != 3 {
		t.Errorf("the middles are %v", middles)
	}
}

func TestAnyGraphGetsOnePicture(t *testing.T) {
	for seed := range uint64(150) {
		random := rand.New(rand.NewPCG(seed, 0))
		size := random.IntN(20)
		var pairs [][2]int
		for range random.IntN(2*size + 1) {
			if a, b := random.IntN(size), random.IntN(size); a != b {
				pairs = append(pairs, [2]int{a, b})
			}
		}
		top := build(size, pairs)
		top.Links = slices.DeleteFunc(top.Links, func(topo.Link) bool { return random.IntN(4) == 0 })
		l, places := New(top), map[Point]bool{}
		for _, n := range l.Nodes {
			if !(n.X >= 0 && n.X <= l.Size.X && n.Y >= 0 && n.Y <= l.Size.Y) || places[n.Point] {
				t.Fatalf("seed %d: %+v is on another node, or outside %v", seed, n, l.Size)
			}
			places[n.Point] = true
		}
		if !reflect.DeepEqual(l, New(top)) {
			t.Fatalf("seed %d: two layouts differ", seed)
		}
	}
}

func BenchmarkLargestMesh(b *testing.B) {
	for top := ring(topo.MaxNodes / 2); b.Loop(); {
		New(top)
	}
}
