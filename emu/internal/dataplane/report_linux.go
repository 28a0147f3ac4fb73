package dataplane

import (
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/tppnet/tppnet/emu/internal/fabric"
	"github.com/tppnet/tppnet/emu/internal/lateness"
	"github.com/tppnet/tppnet/internal/packet"
)

// dropCounters are the [KernelDrops] that a worker finds as it reads.
type dropCounters struct{ tooLong, offload, stray atomic.Uint64 }

// collect brings the totals up to the present, unless the ports are closed.
func (d *Dataplane) collect() {
	if d.ports == nil {
		return
	}
	d.till = d.fabric.Now()
	for _, p := range d.ports {
		d.collectPort(p)
	}
	for _, w := range d.workers {
		d.drops.TooLong += w.drops.tooLong.Swap(0)
		d.drops.Offload += w.drops.offload.Swap(0)
		d.drops.Stray += w.drops.stray.Swap(0)
	}
}

func (d *Dataplane) collectPort(p *Port) {
	if n := p.takeDrops(); n > 0 {
		d.drops.SocketFull += n
		d.drops.Buffer = p.receiveBuffer()
	}
}

// Report covers the time since the start, or since [Dataplane.ResetReport]. It does not
// wait for the workers, which may be stalled.
func (d *Dataplane) Report() Report {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.collect()
	r := Report{Elapsed: d.till - d.since, KernelDrops: d.drops}
	// In this order, a stall that ends meanwhile is seen at least once.
	ongoing := lateness.Interval{Start: max(d.oldestWork(), d.since), End: d.till}
	stalls := d.stalls.snapshot()
	stalls.Add(ongoing)
	r.Stalls, r.StillStalled = stalls.StallSummary, ongoing.Length() >= lateness.MinStall

	var late []*lateness.ByPath
	for _, w := range d.workers {
		r.Shortcuts += w.shortcuts.Load()
		late = append(late, &w.late)
		r.Load = append(r.Load, min(float64(w.busy.Load())/float64(max(r.Elapsed, 1)), 1))
	}
	r.Late, r.Paths = lateness.SummarizePaths(late...)
	return r
}

// ResetReport starts the report afresh.
func (d *Dataplane) ResetReport() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.collect()
	d.since, d.drops = d.till, KernelDrops{}
	d.stalls.reset(d.till)
	for _, w := range d.workers {
		w.late.Reset()
		w.busy.Store(0)
		w.shortcuts.Store(0)
	}
}

// oldestWork returns when the oldest work that is still undone was due, whether a
// worker knows of it or it waits in a socket.
func (d *Dataplane) oldestWork() packet.Time {
	oldest := fabric.Never
	if d.ports == nil {
		return oldest
	}
	var sockets []unix.PollFd
	var ports []*Port
	for _, p := range d.ports {
		sockets = append(sockets, unix.PollFd{Fd: int32(p.fd), Events: unix.POLLIN})
		ports = append(ports, p)
	}
	_, _ = unix.Poll(sockets, 0) // only a signal can fail it, and then none was ready
	var buffer []byte
	for i, p := range ports {
		if r := p.ring.Load(); r != nil {
			if s := r.front(); s != nil {
				oldest = min(oldest, d.sentAt(s.ancillary()))
			}
		}
		if sockets[i].Revents&unix.POLLIN == 0 {
			continue
		}
		if buffer == nil {
			buffer = make([]byte, packet.MaxLen)
		}
		oldest = min(oldest, d.peekDue(p, buffer))
	}
	for _, w := range d.workers {
		oldest = min(oldest, packet.Time(w.stall.due.Load()))
	}
	return oldest
}

// peekDue returns when the first frame in a port's socket was due, and leaves it
// there.
func (d *Dataplane) peekDue(p *Port, buffer []byte) packet.Time {
	var c control
	n, controlLen, _, _, err := unix.Recvmsg(p.fd, buffer, unsafe.Slice((*byte)(unsafe.Pointer(&c)), unsafe.Sizeof(c)), unix.MSG_PEEK)
	if err != nil {
		return fabric.Never
	}
	if p.host != nil {
		return d.sentAt(c.read(controlLen))
	}
	if meta, ok := readTrailer(buffer[:n]); ok {
		return meta.Due
	}
	return fabric.Never
}

// sentAt returns when a host sent a frame that has yet to be read.
func (d *Dataplane) sentAt(a ancillary) packet.Time {
	clock := time.Now()
	now := clock.Sub(d.fabric.Origin())
	return now - a.age(clock, now)
}

// SetGoHosts gives the workers a way to ask whether goroutines of this process are
// acting as hosts, so that a pause of the process is a pause of hosts. They ask
// only after a pause, and present must not wait for them.
func (d *Dataplane) SetGoHosts(present func() bool) { d.stalls.goHosts.Store(&present) }
