package emu

import (
	"runtime"

	"github.com/tppnet/tppnet/topo"
)

// An Option changes how [Start] runs a network.
type Option func(*options)

type options struct {
	seed        uint64
	workers     int
	fixedRoutes bool
	noShortcuts bool
}

// WithSeed sets the seed of the network's random choices: loss, jitter,
// sampling and the paths of flows. The default is 1.
func WithSeed(seed uint64) Option { return func(o *options) { o.seed = seed } }

// WithWorkers sets the most threads that run the switches. The default, also for
// n below 1, is one for every four switches, up to half the machine's cores. A
// switch and its hosts always share one worker.
func WithWorkers(n int) Option { return func(o *options) { o.workers = n } }

// WithoutRerouting leaves the routes as they are when links and switches go down
// or come up, until [Network.Reroute] is called.
func WithoutRerouting() Option { return func(o *options) { o.fixedRoutes = true } }

// WithoutShortcuts has every frame between two switches cross their veth pair. By
// default, a worker that is short of time hands frames between its own switches
// over in memory, which the link's rate, delay, counters and captures do not
// notice. Only a program in a switch's namespace could, so the links of a switch
// for which [Switch.Command] has been called take no shortcuts either.
func WithoutShortcuts() Option { return func(o *options) { o.noShortcuts = true } }

func collect(top *topo.Topology, given []Option) options {
	o := options{seed: 1}
	for _, apply := range given {
		apply(&o)
	}
	if o.workers < 1 {
		// The other half of the cores is for the hosts' programs.
		o.workers = max(min(len(top.Switches)/4, runtime.NumCPU()/2), 1)
	}
	return o
}
