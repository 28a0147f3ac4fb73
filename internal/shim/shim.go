// Package shim is a host's TPP data plane, at the far end of the host's veth.
package shim

import (
	"github.com/tppnet/tppnet/internal/packet"
	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/topo"
)

// Output takes over the frames that leave a shim.
type Output interface {
	ToNetwork(now packet.Time, f *packet.Frame)
	ToHost(now packet.Time, f *packet.Frame)
	// Drop counts and releases a frame.
	Drop(f *packet.Frame, reason tppswitch.DropReason)
}

// A Shim is a state machine: one worker makes all calls to it.
type Shim struct{}

// New returns the shim of a resolved host.
func New(host topo.Host, seed uint64) *Shim { return &Shim{} }

// FromHost takes a frame that the host sent.
func (s *Shim) FromHost(now packet.Time, f *packet.Frame, out Output) { out.ToNetwork(now, f) }

// FromNetwork takes a frame that arrived for the host.
func (s *Shim) FromNetwork(now packet.Time, f *packet.Frame, out Output) { out.ToHost(now, f) }
