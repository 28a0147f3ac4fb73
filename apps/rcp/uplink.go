package rcp

import (
	"sync"

	"github.com/tppnet/tppnet/hostagent"
)

// uplinkRegisters stand in for a switch's on the one link of a path that has no
// switch in front of it: the sender's own. Only that host's flows use them, and
// only if the link has a rate.
type uplinkRegisters struct {
	mu sync.Mutex
	registers
}

func (u *uplinkRegisters) load() registers {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.registers
}

// update does what the update TPP does at a switch.
func (u *uplinkRegisters) update(seen version, next registers) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.version == seen {
		u.registers = next
	}
}

// uplinkSample makes a sample from two readings of the host's network card.
func uplinkSample(before, now hostagent.Uplink, r registers) sample {
	s := sample{registers: r, queue: float64(now.QueuedBytes)}
	if elapsed := now.Time - before.Time; elapsed > 0 {
		offered := int(now.SentBytes+now.QueuedBytes) - int(before.SentBytes+before.QueuedBytes)
		s.utilization = float64(now.Rate.TimeFor(offered)) / float64(elapsed)
	}
	return s
}
