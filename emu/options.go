package emu

import (
	"runtime"

	"github.com/tppnet/tppnet/emu/internal/fabric"
	"github.com/tppnet/tppnet/emu/internal/routing"
	"github.com/tppnet/tppnet/topo"
)

// An Option changes how [Start] runs a network.
type Option func(*options)

type options struct {
	seed        uint64
	workers     int
	routing     routing.Mode
	inMemory    bool
	noShortcuts bool
	polling     bool
	images      ImageStore
}

// InMemory gives the hosts a TCP/IP stack that runs in this process, in place of
// Linux's. That needs no rights and works on any system, but such a host runs no
// programs: [Host.Command], [Host.Do], a topology's commands and IP forwarding fail
// with an error that wraps [errors.ErrUnsupported].
//
// The network's clock is package time's. Inside a [testing/synctest] bubble it
// therefore runs in virtual time, exactly and repeatably.
func InMemory() Option { return func(o *options) { o.inMemory = true } }

// WithSeed sets the seed of the network's random choices: loss, jitter,
// sampling and the paths of flows. The default is 1.
func WithSeed(seed uint64) Option { return func(o *options) { o.seed = seed } }

// WithWorkers sets the most threads that run the switches. The default, also for
// n below 1, is one for every four switches, up to half the machine's cores. A
// switch and its hosts always share one worker, and in-memory hosts all do.
func WithWorkers(n int) Option { return func(o *options) { o.workers = n } }

// WithoutRerouting leaves the routes as they are when links and switches go down
// or come up, until [Network.Reroute] is called. Routes still follow the nodes and
// links that are added or removed, and bridges still mend their spanning tree.
func WithoutRerouting() Option { return func(o *options) { o.routing = routing.Manual } }

// WithoutRouting leaves forwarding to the caller. The switches have only the rules
// and routes that the topology, [Switch.Update] and TPPs give them, and flood
// nothing. Bridges go on learning, and keep their spanning tree.
func WithoutRouting() Option { return func(o *options) { o.routing = routing.Off } }

// WithoutShortcuts has every frame between two switches cross their veth pair. By
// default, a worker that is short of time hands frames between its own switches
// over in memory, and keeps a host's bursts whole where no other traffic comes
// between their packets. Rates, delays, queues, counters and captures do not
// notice. Only a program in a switch's namespace could, so the links of a switch
// for which [Switch.Command] has been called take no shortcuts either.
func WithoutShortcuts() Option { return func(o *options) { o.noShortcuts = true } }

// WithPolling has the workers of a network with Linux hosts poll instead of sleeping,
// which takes a core for each. Packets then arrive within some ten microseconds of
// their time, and not some hundred. A worker sleeps again once its hosts have been
// silent for 1.5 s.
func WithPolling() Option { return func(o *options) { o.polling = true } }

func applyOptions(given []Option) options {
	o := options{seed: 1}
	for _, apply := range given {
		apply(&o)
	}
	return o
}

func collect(top *topo.Topology, given []Option) options {
	o := applyOptions(given)
	if o.inMemory {
		o.workers = 1
	} else if o.workers < 1 {
		// The other half of the cores is for the hosts' programs.
		o.workers = max(min(len(top.Switches)/4, runtime.NumCPU()/2), 1)
	}
	o.workers = fabric.CountShards(top, o.workers)
	return o
}
