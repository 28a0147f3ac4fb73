package emu

import (
	"fmt"

	"github.com/tppnet/tppnet/internal/fabric"
	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/topo"
)

// A Link is a link of a running network, seen from one of its ends: its forward
// direction leads from the node that was named first.
type Link struct {
	network *Network
	link    *fabric.Link
	index   int
	side    int // 1 if forward is from the topology's B to its A
	err     error
}

// Link returns the link from node a to node b. Of several links between them it
// is the first, unless a port is given too, as in "s1:3". If there is none, it
// returns a Link whose every operation fails with an error that wraps
// [ErrNotFound].
func (n *Network) Link(a, b string) *Link {
	var want [2]topo.Endpoint
	for i, text := range []string{a, b} {
		var err error
		if want[i], err = n.names.endpoint(text); err != nil {
			return &Link{network: n, err: err}
		}
	}
	matches := func(want, end topo.Endpoint) bool {
		return want.Node == end.Node && (want.Port == 0 || want.Port == end.Port)
	}
	for i, l := range n.top.Links {
		for side, ends := range [2][2]topo.Endpoint{{l.A, l.B}, {l.B, l.A}} {
			if matches(want[0], ends[0]) && matches(want[1], ends[1]) {
				return &Link{network: n, link: n.fabric.Link(i), index: i, side: side}
			}
		}
	}
	return &Link{network: n, err: fmt.Errorf("a link between %s and %s is %w", a, b, ErrNotFound)}
}

// Links returns the links in the topology's order and direction.
func (n *Network) Links() []*Link {
	links := make([]*Link, len(n.top.Links))
	for i := range links {
		links[i] = &Link{network: n, link: n.fabric.Link(i), index: i}
	}
	return links
}

// Err returns nil unless the topology has no such link.
func (l *Link) Err() error { return l.err }

// Ends returns where the forward direction starts and ends.
func (l *Link) Ends() (from, to topo.Endpoint) {
	if l.err != nil {
		return from, to
	}
	spec := l.network.top.Links[l.index]
	ends := [2]topo.Endpoint{spec.A, spec.B}
	return ends[l.side], ends[1-l.side]
}

// String names the link by its nodes, as in "s1-s2".
func (l *Link) String() string {
	from, to := l.Ends()
	return from.Node + "-" + to.Node
}

// ID returns the forward direction's [Link:ID].
func (l *Link) ID() tppswitch.LinkID {
	if l.err != nil {
		return 0
	}
	return fabric.EndID(2*l.index + l.side).LinkID()
}

// Reverse returns the same link seen from its other end.
func (l *Link) Reverse() *Link {
	reverse := *l
	reverse.side = 1 - l.side
	return &reverse
}

// Shape returns the forward direction's present settings.
func (l *Link) Shape() topo.Shape {
	if l.err != nil {
		return topo.Shape{}
	}
	return l.link.Shapes()[l.side]
}

// Set changes the settings of both directions: change is called for each, and
// must not use the network. If a setting is invalid, nothing changes. Frames that
// are queued or in flight are kept, in their order.
func (l *Link) Set(change func(*topo.Shape)) error {
	return l.reshape(func(shapes *[2]topo.Shape) {
		change(&shapes[0])
		change(&shapes[1])
	})
}

// SetForward is [Link.Set] for the forward direction alone.
func (l *Link) SetForward(change func(*topo.Shape)) error {
	return l.reshape(func(shapes *[2]topo.Shape) { change(&shapes[l.side]) })
}

func (l *Link) reshape(change func(*[2]topo.Shape)) (invalid error) {
	if err := l.network.change(l.err, func() { invalid = l.link.Reshape(change) }); err != nil {
		return err
	}
	if invalid != nil {
		return fmt.Errorf("link %s: %w", l, invalid)
	}
	return nil
}

// Down takes the link down: what is queued, in flight or sent later is dropped.
// When it returns, the switches have routes round the link. A host's interface
// keeps its carrier.
func (l *Link) Down() error { return l.network.change(l.err, func() { l.link.SetUp(false) }) }

// Up undoes [Link.Down].
func (l *Link) Up() error { return l.network.change(l.err, func() { l.link.SetUp(true) }) }

// IsUp reports whether the link carries frames: it is not down, not cut by a
// partition and not at a switch that is down.
func (l *Link) IsUp() bool { return l.err == nil && l.link.Up() }
