package dataplane

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tppnet/tppnet/emu/internal/fabric"
	"github.com/tppnet/tppnet/emu/internal/lateness"
	"github.com/tppnet/tppnet/internal/packet"
)

const (
	// If a poll's answer may be older than this, the worker asks again before it
	// moves the clock past frames that it has not seen.
	staleAfter = 200 * time.Microsecond
	// A busy worker starts a pass for the clock's sake no more often than this.
	// On a virtual machine a wake-up costs as much as several packets.
	busyPeriod = 100 * time.Microsecond
)

// A worker runs one shard on one thread.
type worker struct {
	fabric *fabric.Fabric
	shard  *fabric.Shard

	byFD       []*Port // with gaps
	byEnd      map[*fabric.End]*Port
	hosts      map[*fabric.Host]*hostStack
	delivering []*Port   // with frames for their hosts
	refused    []refusal // to be counted once the shard has returned
	config     Config
	pass       pass
	pollUntil  packet.Time
	spare      spareFrames
	rings      int  // that its ports have asked for
	changed    bool // this pass has changed the network

	stopped   chan struct{}
	afterStop sync.Mutex // stands in for the worker once it has gone

	epoll     int
	wake      *wakeup
	oldKernel bool // without epoll_pwait2
	events    [128]unix.EpollEvent
	newest    packet.Time // the latest moment at which the ports are known to have been looked at
	receiver  receiver
	sender    sender
	stop      atomic.Bool
	late      lateness.ByPath
	stall     stallDetector
	busy      atomic.Int64 // nanoseconds awake
	drops     dropCounters
	shortcuts atomic.Uint64
}

func newWorker(f *fabric.Fabric, shard *fabric.Shard, stalls *stallLog) (w *worker, err error) {
	w = &worker{
		fabric: f, shard: shard, stopped: make(chan struct{}),
		byEnd: make(map[*fabric.End]*Port), hosts: make(map[*fabric.Host]*hostStack),
	}
	w.stall.init(stalls)
	if w.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return nil, fmt.Errorf("create an epoll instance: %w", err)
	}
	if w.wake, err = newWakeup(w.epoll); err != nil {
		unix.Close(w.epoll)
		return nil, fmt.Errorf("create an eventfd: %w", err)
	}
	if w.receiver.overflow, err = mapOverflow(); err != nil {
		w.close()
		return nil, fmt.Errorf("map the receive buffers: %w", err)
	}
	return w, nil
}

func (w *worker) close() {
	w.receiver.overflow.unmap()
	w.wake.close()
	unix.Close(w.epoll)
}

func (w *worker) run() {
	defer close(w.stopped)
	defer w.shard.SetShortcuts(false) // which leaves nothing half done for those who look afterwards
	tuneThread()
	var load loadGauge
	next, now := fabric.Never, w.fabric.Now()
	for !w.stop.Load() {
		w.newest = now
		next = w.stall.wakeBy(now, next)
		ready := w.wait(now, next)
		woke := w.fabric.Now()
		w.pass = pass{start: woke, sinceLast: woke - w.pass.start}
		w.stall.beginPass(next, woke)
		if ready == 0 {
			w.newest = min(next, woke)
		}
		w.read(ready)
		now = w.fabric.Now()
		if now-w.newest > staleAfter {
			w.read(w.poll(0))
		}
		load.noteBacklog(woke, w.pass.frames)
		w.shard.SetShortcuts(load.high && w.config.Shortcuts)
		next = w.advance(now)
		now = w.fabric.Now()
		w.stall.endPass(now, next)
		w.busy.Add(int64(now - woke))
		w.shortcuts.Add(w.shard.TakeShortcuts())
		if !w.changed { // installing tables says nothing of the traffic
			load.add(now, now-woke)
		}
		w.changed = false
		if w.config.Polling {
			continue
		}
		if until := w.pass.batchUntil(next); until > now {
			nap(until - now)
			now = w.fabric.Now()
		} else if load.high {
			next = max(next, woke+busyPeriod)
		}
	}
}

// advance lets the shard catch up with the clock, carries what comes out of it,
// and returns when something is next due.
func (w *worker) advance(now packet.Time) packet.Time {
	for e := w.shard.Run(now, now); e != nil; e = w.shard.Run(now, now) {
		w.carry(e)
	}
	for _, p := range w.delivering {
		p.listed = false
		w.deliver(p)
	}
	for _, r := range w.refused {
		r.host.Refused(r.frame)
	}
	w.delivering, w.refused = slices.Delete(w.delivering, 0, len(w.delivering)), slices.Delete(w.refused, 0, len(w.refused))
	return w.shard.Next()
}

func (w *worker) read(ready int) {
	for _, event := range w.events[:ready] {
		if event.Fd != wakeToken {
			w.drain(w.byFD[event.Fd], int(event.Fd))
		}
	}
}
