// Package machine is what a network is made of on Linux: a network namespace for
// each node, a veth pair for each link, the workers, and the nodes' processes.
// Elsewhere, [Start] says that it needs Linux.
package machine

import "errors"

// ErrUnsupported marks the errors that mean this machine, as it is set up,
// cannot run any network.
var ErrUnsupported = errors.New("this machine cannot run networks")
