package egress

import (
	"math/rand/v2"
	"time"

	"github.com/tppnet/tppnet/internal/packet"
	"github.com/tppnet/tppnet/topo"
)

// A Wire is one direction of a link: how long a frame takes to send and to arrive,
// and what can happen to it on the way. It holds no frames: it gives each the time
// at which it is due at the far end.
type Wire struct {
	rate   topo.Rate
	delay  time.Duration
	freeAt packet.Time
	// remainder is the fraction of a nanosecond, times the rate, that rounding
	// left out of freeAt. Carrying it keeps fast links exact. It is carried over
	// idle time too, so that frames sent one at a time take their true time on
	// average: 1.2 ns and not always 1.
	remainder int64
	lastDue   packet.Time
	// faults is nil until the wire has had any.
	faults *faults
	seed   uint64
}

// NewWire returns an idle wire whose random choices follow from the seed.
func NewWire(shape topo.Shape, seed uint64) *Wire {
	w := &Wire{seed: seed}
	w.SetShape(shape)
	return w
}

// SetShape changes the settings for the frames that are sent from now on.
func (w *Wire) SetShape(shape topo.Shape) {
	if !shape.Trace.IsZero() {
		shape.Rate = 0 // the port sends at the trace's times
	}
	if shape.Rate != w.rate {
		w.remainder = int64(float64(w.remainder) / float64(max(w.rate, 1)) * float64(shape.Rate))
	}
	w.rate, w.delay = shape.Rate, shape.Delay
	if w.faults == nil && hasFaults(&shape) {
		w.faults = &faults{rng: rand.New(rand.NewPCG(w.seed, 0x6666))}
	}
	if w.faults != nil {
		w.faults.shape, w.faults.inBurst = shape, false
	}
}

// Outcome returns what the wire has done to packets.
func (w *Wire) Outcome() Outcome {
	if w.faults == nil {
		return Outcome{}
	}
	return w.faults.did
}

// FreeAt returns when the frame being sent will have left.
func (w *Wire) FreeAt() packet.Time { return w.freeAt }

// NeedsSingles reports whether the wire treats packets one by one, so that a
// GSO frame must be split first.
func (w *Wire) NeedsSingles() bool {
	return w.rate > 0 || w.faults != nil && hasFaults(&w.faults.shape)
}

// Send takes a frame, which starts to leave now or as soon as the wire is free,
// and appends to out what will arrive: nothing, the frame, or the frame and a
// copy. A lost frame takes up the wire like any other.
func (w *Wire) Send(now packet.Time, f *packet.Frame, out *packet.List) {
	sending := w.serialize(now, f.Len())
	f.Meta().PathDelay += w.delay
	if w.faults != nil {
		w.sendWithFaults(sending, f, out)
		return
	}
	f.Meta().Due = w.arrival(sending)
	out.Push(f)
}

// arrival returns when the packet that has just occupied the wire for so long is due at
// the far end. A cut in the delay does not let it gain on the one before.
func (w *Wire) arrival(sending time.Duration) packet.Time {
	w.lastDue = max(w.freeAt+w.delay, w.lastDue+sending)
	return w.lastDue
}

// serialize occupies the wire with so many bytes and returns for how long.
func (w *Wire) serialize(now packet.Time, bytes int) time.Duration {
	var took time.Duration
	if rate := int64(w.rate); rate > 0 {
		scaled := int64(bytes)*8*int64(time.Second) + w.remainder
		took, w.remainder = time.Duration(scaled/rate), scaled%rate
	}
	w.freeAt = max(w.freeAt, now) + took
	return took
}
