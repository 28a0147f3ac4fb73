package main

import (
	"slices"

	"github.com/tppnet/tppnet/apps/conga"
	"github.com/tppnet/tppnet/emu"
	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/topo"
)

// solve works out the ideal on the paths that the network really offers, and picks
// the links to record.
func (p *phase) solve(n *emu.Network, metric conga.Metric) {
	top := n.Topology()
	hops := make(map[tppswitch.LinkID]topo.Hop)
	for i, l := range top.Links {
		for _, hop := range []topo.Hop{{Link: i, From: l.A, To: l.B, Shape: l.Forward}, {Link: i, Reverse: true, From: l.B, To: l.A, Shape: l.Reverse}} {
			hops[linkOf(n, hop).ID()] = hop
		}
	}
	var used []tppswitch.LinkID
	for _, source := range p.sources {
		uplink := linkOf(n, n.Paths().Route(source.from, source.to)[0]).ID()
		for i, path := range source.paths {
			source.paths[i] = append([]tppswitch.LinkID{uplink}, path...)
			used = append(used, source.paths[i]...)
		}
	}
	used = slices.Compact(slices.Sorted(slices.Values(used)))
	var m model
	for _, id := range used {
		hop := hops[id]
		m.capacity, m.metered = append(m.capacity, hop.Shape.Rate.Mbps()), append(m.metered, metered(top, hop))
		if metered(top, hop) {
			p.links = append(p.links, linkHistory{name: linkName(top, hop), from: hop.From})
		}
	}
	for _, source := range p.sources {
		paths := make([][]int, len(source.paths))
		for i, path := range source.paths {
			for _, id := range path {
				paths[i] = append(paths[i], slices.Index(used, id))
			}
		}
		m.offered, m.paths = append(m.offered, source.rate.Mbps()), append(m.paths, paths)
	}

	settle := func(m model) ideal {
		if p.balanced {
			return m.solve(m.selfish(metric))
		}
		return m.solve(m.even())
	}
	p.scale, p.early = 1, settle(m)
	p.ideal = p.early
	if p.halved == nil {
		return
	}
	// Demands that fit the whole network need not fit what is left of it. They are
	// scaled so that its busiest link ends as busy as in the phase before.
	after := m
	after.capacity = slices.Clone(m.capacity)
	if i := slices.Index(used, linkOf(n, *p.halved).ID()); i >= 0 {
		after.capacity[i] /= 2
	}
	p.scale = min(p.early.maxOffered/settle(after).maxOffered, 1)
	for d := range m.offered { // which both models share
		m.offered[d] *= p.scale
	}
	p.early, p.ideal = settle(m), settle(after)
}
