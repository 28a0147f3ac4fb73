package hostagent

import (
	"time"

	"github.com/tppnet/tppnet/topo"
)

// Uplink is what a host's network card knows of its link into the network. No
// switch stands in front of that link, so no TPP can read it.
type Uplink struct {
	Time time.Duration
	// Rate is zero if the link is unlimited, or if the host has none.
	Rate topo.Rate
	// SentBytes have gone onto the link so far, and QueuedBytes wait for it.
	SentBytes, QueuedBytes uint64
}

// Uplink returns the state of the link by which the host's TPPs leave.
func (a *Agent) Uplink() Uplink { return Uplink(a.node.Uplink()) }
