package dataplane

import (
	"time"

	"github.com/tppnet/tppnet/internal/egress"
	"github.com/tppnet/tppnet/topo"
)

// Queues fill fastest when traffic starts, and a worker that had to wait for fresh memory
// then would fall behind. So it has spare frames for what its hosts can send in a short time.
const (
	spareTime = 100 * time.Millisecond
	mostSpare = 1 << 14
)

// spareFrames counts a worker's.
type spareFrames struct{ wanted, made int }

// spareFor returns how many a host's link asks for. Without a rate, it has no queue.
func spareFor(rate topo.Rate) int {
	if rate == 0 {
		return 0
	}
	return int(min(spareTime/max(rate.TimeFor(egress.FullFrame), 1), topo.DefaultQueue))
}

// makeSpareFrames makes those that are still wanted, and with them the buffers for reading.
func (w *worker) makeSpareFrames() {
	if more := min(w.spare.wanted, mostSpare) - w.spare.made; more > 0 {
		w.shard.Pool().Keep(more)
		w.spare.made += more
		w.receiver.prepare(receiveBatch, w.shard.Pool())
	}
}
