package topo

import (
	"math/rand/v2"
	"slices"
	"testing"
)

// TestPathsAgainstFloydWarshall checks next hops, the diameter and flooding on
// random graphs with failed links.
func TestPathsAgainstFloydWarshall(t *testing.T) {
	eachRandomTopology(t, func(rng *rand.Rand, top *Topology) {
		const far = 1000
		var up []Hop
		down := make([]bool, len(top.Links))
		dist := map[[2]string]int{}
		between := func(a, b string) int {
			if d, ok := dist[[2]string{a, b}]; ok || a == b {
				return d
			}
			return far
		}
		for i, l := range top.Links {
			if down[i] = rng.IntN(5) == 0; !down[i] {
				up = append(up, top.hop(i, false), top.hop(i, true))
				dist[[2]string{l.A.Node, l.B.Node}], dist[[2]string{l.B.Node, l.A.Node}] = 1, 1
			}
		}
		var names []string
		for _, s := range top.Switches {
			names = append(names, s.Name)
		}
		for _, h := range top.Hosts {
			names = append(names, h.Name)
		}
		for _, via := range top.Switches {
			for _, a := range names {
				for _, b := range names {
					dist[[2]string{a, b}] = min(between(a, b), between(a, via.Name)+between(via.Name, b))
				}
			}
		}

		paths, diameter := top.Paths(func(link int) bool { return down[link] }), 0
		for sw, s := range top.Switches {
			copies := map[string]int{}
			flood(top, paths, up, s.Name, 0, copies)
			for _, dst := range names {
				var want []Port
				d := between(s.Name, dst)
				for _, h := range up {
					if h.From.Node == s.Name && (h.To.Node == dst || top.Switch(h.To.Node) != nil) && between(h.To.Node, dst) == d-1 {
						want = append(want, h.From.Port)
					}
				}
				slices.Sort(want)
				wantEqual(t, s.Name+" to "+dst, paths.NextHops(sw, dst), want)
				wantEqual(t, "length of the route", len(paths.Route(s.Name, dst)), d%far)
				if top.Switch(dst) == nil {
					wantEqual(t, "a broadcast reaches "+dst, copies[dst] > 0, d < far)
				} else if d < far {
					wantEqual(t, "copies of a broadcast at "+dst, copies[dst], 1)
					diameter = max(diameter, d+1)
				}
			}
		}
		wantEqual(t, "diameter", paths.Diameter(), diameter)
	})
}

func flood(top *Topology, paths *Paths, up []Hop, node string, in Port, copies map[string]int) {
	sw := top.SwitchIndex(node)
	if copies[node]++; sw < 0 || copies[node] > 1 {
		return
	}
	for _, h := range up {
		if h.From.Node == node && h.From.Port != in && slices.Contains(paths.FloodPorts(sw), h.From.Port) {
			flood(top, paths, up, h.To.Node, h.To.Port, copies)
		}
	}
}

func TestFatTreePaths(t *testing.T) {
	paths := mustGenerate(t, "fattree,4").Paths(nil)
	for dst, want := range map[string][]int{"h2": {2}, "h3": {4, 4}, "h16": {6, 6, 6, 6}, "h1": nil, "nobody": nil} {
		var lengths []int
		for route := range paths.Routes("h1", dst) {
			lengths = append(lengths, len(route))
			for i := 1; i < len(route); i++ {
				wantEqual(t, "joint", route[i].From.Node, route[i-1].To.Node)
			}
		}
		wantEqual(t, dst, lengths, want)
	}
	wantEqual(t, "diameter", paths.Diameter(), 5)
	wantEqual(t, "allocations", testing.AllocsPerRun(10, func() { paths.NextHops(0, "h16"); paths.NextHops(0, "h1") }), 0.0)
}

// BenchmarkPaths asks every switch of fattree,16 for its way to every host.
func BenchmarkPaths(b *testing.B) {
	top := mustGenerate(b, "fattree,16")
	b.ReportAllocs()
	for b.Loop() {
		paths := top.Paths(nil)
		for sw := range top.Switches {
			for i := range top.Hosts {
				paths.NextHops(sw, top.Hosts[i].Name)
			}
		}
		paths.Diameter()
	}
}
