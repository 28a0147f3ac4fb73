package fabric

import (
	"fmt"
	"hash/fnv"
	"math"
	"sync"
	"time"

	"github.com/tppnet/tppnet/internal/link"
	"github.com/tppnet/tppnet/internal/shim"
	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/topo"
)

// Config tunes a fabric.
type Config struct {
	// Seed decides every random choice: loss, jitter, sampling and flow hashes.
	Seed uint64
	// Shards is the most workers that will drive the fabric; at least 1 does.
	Shards int
	// Slack is how far, in model time, a frame may be kept from crossing to the
	// next switch so that it shares a batch. It only comes into play while the
	// worker is behind, and shows in the frame's slip.
	Slack time.Duration
	// NoShortcuts has every frame between switches take the medium, whatever
	// [Shard.SetShortcuts] says.
	NoShortcuts bool
	// FixedRoutes leaves the routes alone when links and switches fail.
	FixedRoutes bool
}

// A Fabric is a whole network. Its methods, and those of its nodes and links,
// are safe for concurrent use, but not from a worker.
type Fabric struct {
	top    *topo.Topology
	config Config
	origin time.Time
	// mostCrossings is more than any TTL or any path allows, there and back.
	mostCrossings uint16

	shards   []*Shard
	ends     []*end // by EndID
	links    []*Link
	switches []*Switch // as in top.Switches
	bySwitch map[string]*Switch
	byHost   map[string]*Host

	// mu puts changes to shapes, carriers and routes in one order.
	mu    sync.Mutex
	paths *topo.Paths

	done     chan struct{}
	doneOnce sync.Once
}

// New builds the model of a resolved topology, which it keeps. Call
// [Fabric.Start] before anything else that involves time.
func New(top *topo.Topology, config Config) (*Fabric, error) {
	f := &Fabric{
		top:      top,
		config:   config,
		bySwitch: make(map[string]*Switch, len(top.Switches)),
		byHost:   make(map[string]*Host, len(top.Hosts)),
		paths:    top.Paths(nil),
		done:     make(chan struct{}),

		mostCrossings: uint16(min(512+2*len(top.Switches), math.MaxUint16-1)),
	}
	owner, shards := partition(top, config.Shards)
	for range shards {
		f.shards = append(f.shards, newShard(f))
	}
	for _, spec := range top.Hosts {
		h := &Host{node: node{shard: f.shards[owner[spec.Name]]}, mtu: spec.MTU}
		h.shim = shim.New(spec, f.seedFor("shim", spec.Name))
		f.byHost[spec.Name] = h
	}
	for _, spec := range top.Switches {
		s := &Switch{node: node{shard: f.shards[owner[spec.Name]]}, fabric: f}
		f.bySwitch[spec.Name] = s
		f.switches = append(f.switches, s)
	}
	for i, spec := range top.Links {
		a, b := f.addEnd(spec.A, spec.Forward), f.addEnd(spec.B, spec.Reverse)
		a.peer, b.peer = b, a
		f.links = append(f.links, &Link{
			fabric: f, index: i, ends: [2]*end{a, b},
			shapes: [2]topo.Shape{spec.Forward, spec.Reverse},
		})
	}
	f.routeHosts()
	plan := tppswitch.NewPlan(top, f.paths)
	for i, s := range f.switches {
		if err := s.build(top.Switches[i]); err != nil {
			return nil, fmt.Errorf("switch %s: %w", top.Switches[i].Name, err)
		}
		s.sw.Follow(0, plan)
	}
	return f, nil
}

func (f *Fabric) addEnd(at topo.Endpoint, out topo.Shape) *end {
	e := &end{id: EndID(len(f.ends)), port: at.Port, up: true}
	e.wire = link.NewWire(out, f.seedFor("wire", fmt.Sprint(at.Node, ":", at.Port)))
	if e.host = f.byHost[at.Node]; e.host != nil {
		e.node = &e.host.node
	} else {
		e.sw = f.bySwitch[at.Node]
		e.node = &e.sw.node
	}
	e.node.attach(e)
	e.initEvents()
	f.ends = append(f.ends, e)
	return e
}

// seedFor derives a seed from a name, so that editing one part of a topology
// leaves the random choices of the others as they were.
func (f *Fabric) seedFor(kind, name string) uint64 {
	h := fnv.New64a()
	fmt.Fprint(h, f.config.Seed, " ", kind, " ", name)
	return h.Sum64()
}

// Start makes the present the origin of model time.
func (f *Fabric) Start() { f.origin = time.Now() }

// Origin returns the moment at which model time was zero.
func (f *Fabric) Origin() time.Time { return f.origin }

// Now returns the model time, which is what the switches' clocks show.
func (f *Fabric) Now() time.Duration { return time.Since(f.origin) }

// Close tells those who watch [Fabric.Done] that the network is ending. The
// driver then stops its workers, and calls [Shard.Stop].
func (f *Fabric) Close() { f.doneOnce.Do(func() { close(f.done) }) }

// Done is closed when the network is ending.
func (f *Fabric) Done() <-chan struct{} { return f.done }

// Topology returns the topology that the fabric was built from, to read.
func (f *Fabric) Topology() *topo.Topology { return f.top }

// Paths returns the paths that the switches follow at present.
func (f *Fabric) Paths() *topo.Paths {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.paths
}

// Shards returns the shards, each of which needs a worker.
func (f *Fabric) Shards() []*Shard { return f.shards }

// Host returns the host of that name, or nil.
func (f *Fabric) Host(name string) *Host { return f.byHost[name] }

// Switch returns the switch of that name, or nil.
func (f *Fabric) Switch(name string) *Switch { return f.bySwitch[name] }

// Link returns the link with that index in the topology.
func (f *Fabric) Link(index int) *Link { return f.links[index] }

// ShardOf returns the shard that owns an end.
func (f *Fabric) ShardOf(id EndID) *Shard { return f.ends[id].node.shard }
