package fabric

import (
	"github.com/tppnet/tppnet/internal/packet"
	tppswitch "github.com/tppnet/tppnet/switch"
)

// toSwitch sends a frame that is on the wire on to the switch at the far end.
func (e *end) toSwitch(now packet.Time, f *packet.Frame) {
	s, meta := e.node.shard, f.Meta()
	// On links that take no time, a loop would keep the model at one moment for ever.
	if meta.Crossings++; meta.Crossings > s.fabric.mostCrossings {
		e.out.drops.take(f, tppswitch.DropLoop)
		return
	}
	near := e.peer.node.shard == s
	// A shortcut must not overtake the frames that are taking the medium.
	if near && s.shortcuts && !e.watched && e.crossing == 0 {
		packets, _ := f.Count()
		s.shortcutPackets += uint64(packets)
		e.peer.expect(f)
		return
	}
	// A frame need not cross until it is due, and those that follow it by then
	// share its system calls. Another shard needs it before that.
	deadline := now
	if near {
		deadline = meta.Due
		e.crossing++
	}
	if e.outbox.Push(f); e.outbox.Len() >= batch || e.outbox.Bytes() >= 1<<17 || s.shortcuts && near && !e.watched {
		e.cross()
	} else {
		s.crossings.schedule(&e.onCross, deadline)
	}
}

func (e *end) cross() {
	s := e.node.shard
	s.crossings.cancel(&e.onCross)
	if !s.closed {
		s.medium.Cross(e.id, &e.outbox)
	}
}

// landed says that so many of the frames which left by this end are no longer in
// its outbox or in the medium. Only a peer in the same shard can tell.
func (e *end) landed(s *Shard, frames int) {
	if e.node.shard == s && e.peer.node.shard == s {
		e.crossing = max(e.crossing-frames, 0)
	}
}

// Crossed takes a frame that the medium has carried to a switch's end.
func (s *Shard) Crossed(to EndID, f *packet.Frame) {
	e := s.fabric.ends[to]
	e.peer.landed(s, 1)
	e.expect(f)
}

// SetShortcuts says whether frames between two of the shard's own switches skip
// the medium. They are due at the same time either way.
func (s *Shard) SetShortcuts(on bool) { s.shortcuts = on && !s.fabric.config.NoShortcuts }

// TakeShortcuts returns how often a packet has skipped the medium since the last
// call.
func (s *Shard) TakeShortcuts() (packets uint64) {
	packets, s.shortcutPackets = s.shortcutPackets, 0
	return packets
}

// Watch makes all frames to and from the switch take the medium from now on,
// because someone may be looking at it.
func (s *Switch) Watch() {
	s.shard.do(func(packet.Time) {
		for _, e := range s.ports {
			if e != nil && e.peer.node.shard == s.shard {
				e.watched, e.peer.watched = true, true
			}
		}
	})
}
