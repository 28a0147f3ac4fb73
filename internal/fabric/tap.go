package fabric

import (
	"slices"

	"github.com/tppnet/tppnet/internal/packet"
)

// A Tap sees each packet as it starts onto a link from an end, before the link
// can lose or damage it. It runs on a worker, on two at once if the link joins
// two shards, and must neither block nor keep the bytes.
type Tap func(now packet.Time, from EndID, frame []byte)

// Tap adds a tap to both directions. Once remove has returned, it is not called
// again.
func (l *Link) Tap(tap Tap) (remove func()) {
	l.doEnds(func(_ packet.Time, _ int, e *end) { e.taps = append(e.taps, &tap) })
	return func() {
		l.doEnds(func(_ packet.Time, _ int, e *end) {
			e.taps = slices.DeleteFunc(e.taps, func(t *Tap) bool { return t == &tap })
		})
	}
}
