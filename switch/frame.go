package tppswitch

import (
	"github.com/tppnet/tppnet/internal/packet"
	"github.com/tppnet/tppnet/switch/tpp"
)

// A Frame is an Ethernet frame. It has one owner at a time: [Switch.Receive]
// takes it over, and [Switch.Dequeue] hands it on.
type Frame packet.Frame

// NewFrame returns a frame with a copy of data, which starts at the destination
// MAC address and has no FCS. Any bytes will do: the switch judges them.
func NewFrame(data []byte) *Frame { return (*Frame)(new(packet.Pool).Copy(data)) }

// Bytes returns the frame's bytes, to read.
func (f *Frame) Bytes() []byte { return (*packet.Frame)(f).Bytes() }

// TPP returns the frame's TPP, to read, if it has a well-formed one.
func (f *Frame) TPP() (tpp.View, bool) {
	h := (*packet.Frame)(f).Headers()
	return h.TPP, h.Encap != packet.NoTPP
}
