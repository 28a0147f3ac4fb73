package fabric

import (
	"math"

	"github.com/tppnet/tppnet/internal/packet"
	tppswitch "github.com/tppnet/tppnet/switch"
)

// Frames go to the driver regardless of their time once so many have gathered.
const (
	batchFrames = 64
	batchBytes  = 1 << 17
)

// atOnce is before every event, and far enough from the limit to add slack to.
const atOnce = packet.Time(math.MinInt64 / 2)

// crossing is an end's state for frames that the driver carries to the peer:
// through a veth, or to another shard. Only the worker calls these methods.
type crossing struct {
	outbox  packet.List // sent, and yet to cross
	onCross event
	// underWay counts the frames in the outbox or the veth, towards an end of the
	// same shard.
	underWay int
}

// UseVeth has the frames that leave here go to the driver from now on.
func (e *End) UseVeth() { e.carried = true }

// Outbox returns the frames for the driver to carry, when [Shard.Run] has
// returned the end. Each must come to the peer's [End.Arrive], now or later and
// with its Meta, or to [End.Refused].
func (e *End) Outbox() *packet.List { return &e.outbox }

func (e *End) mayShortcut() bool {
	s := e.node.shard
	return e.peer.node.shard == s && s.shortcuts && !e.node.watched && !e.peer.node.watched
}

func (e *End) cross(now packet.Time, f *packet.Frame) {
	s := e.node.shard
	near := e.peer.node.shard == s
	shortcut := e.mayShortcut()
	// A shortcut must not overtake the frames that are taking the veth.
	if shortcut && e.underWay == 0 {
		packets, _ := f.Count()
		s.shortcutPackets += uint64(packets)
		e.peer.expect(f)
		return
	}
	// A frame need not cross until it is due, and those that follow it by then
	// share its system calls. Another shard needs it before that.
	deadline := now
	if near {
		deadline = f.Meta().Due
		e.underWay++
	}
	e.outbox.Push(f)
	if shortcut || e.outbox.Len() >= batchFrames || e.outbox.Bytes() >= batchBytes {
		deadline = atOnce
	}
	s.crossings.schedule(&e.onCross, deadline)
}

// Arrive takes a frame that the driver has carried to the end.
func (e *End) Arrive(f *packet.Frame) {
	if e.peer.node.shard == e.node.shard {
		e.peer.landed(1)
	}
	e.expect(f)
}

// Refused counts and releases a frame that the driver could not carry from the end.
func (e *End) Refused(f *packet.Frame) {
	e.landed(1)
	e.lost.take(f, tppswitch.DropKernel)
}

func (e *End) landed(frames int) { e.underWay = max(e.underWay-frames, 0) }

func (e *End) dropOutbox() {
	e.landed(e.outbox.Len())
	e.lost.takeAll(&e.outbox, tppswitch.DropLinkDown)
	e.node.shard.crossings.cancel(&e.onCross)
}

// SetShortcuts says whether frames between two of the shard's own switches skip
// the veth, and GSO frames may travel as trains; see reservation.go. They are due at the
// same time either way, but a train reaches its host's stack late, so no stack may answer
// in model time. Call it when [Shard.Run] has returned nil.
func (s *Shard) SetShortcuts(on bool) {
	if !on {
		s.interruptAll()
	}
	s.shortcuts = on
}

// TakeShortcuts returns how often a packet has skipped a veth since the last call.
func (s *Shard) TakeShortcuts() (packets uint64) {
	packets, s.shortcutPackets = s.shortcutPackets, 0
	return packets
}

// Watch makes all frames to and from the switch take their veths from now on,
// because someone may be looking at it. No worker may call it.
func (s *Switch) Watch() {
	s.shard.worker.Do(func(packet.Time) { s.watched = true })
}
