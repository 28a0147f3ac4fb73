package topo

import (
	"slices"
	"strconv"
	"strings"
)

// HostIndex returns the index in t.Hosts of the named host, or -1. Like all
// lookups by name, it ignores letter case.
func (t *Topology) HostIndex(name string) int {
	return slices.IndexFunc(t.Hosts, func(h Host) bool { return strings.EqualFold(h.Name, name) })
}

// SwitchIndex returns the index in t.Switches of the named switch, or -1.
func (t *Topology) SwitchIndex(name string) int {
	return slices.IndexFunc(t.Switches, func(s Switch) bool { return strings.EqualFold(s.Name, name) })
}

// Host returns the named host, or nil. It points into t.Hosts.
func (t *Topology) Host(name string) *Host {
	if i := t.HostIndex(name); i >= 0 {
		return &t.Hosts[i]
	}
	return nil
}

// Switch returns the named switch, or nil. It points into t.Switches.
func (t *Topology) Switch(name string) *Switch {
	if i := t.SwitchIndex(name); i >= 0 {
		return &t.Switches[i]
	}
	return nil
}

// LinksBetween returns the links that join two nodes, each as the hop from a to b.
func (t *Topology) LinksBetween(a, b string) []Hop {
	var hops []Hop
	for i := range t.Links {
		for _, reverse := range []bool{false, true} {
			if h := t.hop(i, reverse); strings.EqualFold(h.From.Node, a) && strings.EqualFold(h.To.Node, b) {
				hops = append(hops, h)
			}
		}
	}
	return hops
}

// A Hop is a link, taken in one direction.
type Hop struct {
	// Link is an index in the topology's Links.
	Link int
	// Reverse is true from the link's B to its A.
	Reverse  bool
	From, To Endpoint
	// Shape is that of this direction.
	Shape Shape
}

func (t *Topology) hop(link int, reverse bool) Hop {
	l := &t.Links[link]
	if reverse {
		return Hop{Link: link, Reverse: true, From: l.B, To: l.A, Shape: l.Reverse}
	}
	return Hop{Link: link, From: l.A, To: l.B, Shape: l.Forward}
}

// String returns the end in the form "s1:2", or "s1" while it has no port.
func (e Endpoint) String() string {
	if e.Port == 0 {
		return e.Node
	}
	return e.Node + ":" + strconv.Itoa(int(e.Port))
}

// interfaceName returns what a host calls its port.
func interfaceName(p Port) string { return "eth" + strconv.Itoa(int(p)-1) }
