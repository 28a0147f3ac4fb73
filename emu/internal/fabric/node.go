package fabric

import (
	"time"

	"github.com/tppnet/tppnet/internal/egress"
	"github.com/tppnet/tppnet/internal/packet"
	"github.com/tppnet/tppnet/topo"
)

// A device is what handles a node's frames: a [Host] or a [Switch].
type device interface {
	addPort(now packet.Time, e *End, shape topo.Shape) (*egress.Port, error)
	removePort(now packet.Time, number topo.Port)
	// setPortUp drops what waits at a port that goes down.
	setPortUp(now packet.Time, number topo.Port, up bool)
	setShape(now packet.Time, number topo.Port, shape topo.Shape)
	receive(now packet.Time, number topo.Port, f *packet.Frame)
	// takeDrops counts and releases what the AQMs of a port have dropped.
	takeDrops(now packet.Time, number topo.Port)
	// addDrops adds the node's drops to a total, and so does close, for the last time.
	addDrops(now packet.Time, total *dropCounts)
	close(now packet.Time, total *dropCounts)
}

// A node is what hosts and switches have in common.
type node struct {
	name   string
	device device
	shard  *Shard
	down   bool // belongs to whoever makes changes

	events   *agenda // its own, or its shard's if it takes no turns
	own      agenda
	turn     event
	urgency  urgency
	running  bool
	runAhead time.Duration // no link of the node has ever been shorter

	ends  []*End // by port number, with gaps
	work  egress.Worklist
	clock packet.Time
	// watched says that no frame to or from the node may skip its veth.
	watched      bool
	reservedEnds int32
}

// Name returns the node's name.
func (n *node) Name() string { return n.name }

// Shard returns the shard that owns the node.
func (n *node) Shard() *Shard { return n.shard }

// at moves the node's clock to t and returns it. It never goes back.
func (n *node) at(t packet.Time) packet.Time {
	n.clock = max(n.clock, t)
	return n.clock
}

// admit returns the time at which the node handles a frame. That is when it is
// due, unless it came too late for that.
func (n *node) admit(f *packet.Frame) packet.Time {
	meta := f.Meta()
	now := n.at(meta.Due)
	meta.Lag += now - meta.Due
	return now
}

// launch takes what the node's ports have sent, once its device has returned.
func (n *node) launch() {
	for p := n.work.Pop(); p != nil; p = n.work.Pop() {
		n.ends[p.Number].launch(n.clock)
	}
}

// setAt stores a value under a port number.
func setAt[T any](byPort *[]*T, number topo.Port, value *T) {
	for len(*byPort) <= int(number) {
		*byPort = append(*byPort, nil)
	}
	(*byPort)[number] = value
}
