package dataplane

import (
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/tppnet/tppnet/emu/internal/fabric"
	"github.com/tppnet/tppnet/internal/packet"
	"github.com/tppnet/tppnet/topo"
)

// A hostStack is a Linux host as the model sees it: its ports, by number.
type hostStack struct {
	worker *worker
	host   *fabric.Host
	ports  map[topo.Port]*Port
	last   *Port // saves the lookup at a host with one link

	resetting map[Connection]bool // nil but during a reset
	resetBy   topo.Interface
}

// Receive implements [fabric.Stack].
func (h *hostStack) Receive(_ packet.Time, number topo.Port, f *packet.Frame) {
	if h.resetting != nil {
		if _, ok := h.beingReset(f, false); ok {
			f.Release()
			return
		}
	}
	h.queue(number, f)
}

// queue has a frame wait for others to share its system call, until the end of the
// pass at most.
func (h *hostStack) queue(number topo.Port, f *packet.Frame) {
	if h.last == nil || h.last.number != number {
		h.last = h.ports[number]
	}
	p, w := h.last, h.worker
	if p == nil { // the link has no veth yet
		w.refused = append(w.refused, refusal{h.host, f})
		return
	}
	p.delivery.Push(f)
	if p.delivery.Len() >= sendBatch || p.delivery.Bytes() >= deliverBytes {
		w.deliver(p)
	} else if !p.listed {
		p.listed = true
		w.delivering = append(w.delivering, p)
	}
}

// plug starts to serve a port.
func (w *worker) plug(p *Port) error {
	w.byEnd[p.end] = p
	if p.host == nil {
		p.end.UseVeth()
		if p.end.Peer().Shard() == w.shard {
			return nil // a worker knows when it has sent to a port of its own
		}
		return w.watch(p)
	}
	h := w.hosts[p.host]
	if h == nil {
		h = &hostStack{worker: w, host: p.host, ports: make(map[topo.Port]*Port)}
		w.hosts[p.host] = h
		p.host.SetStack(h)
	}
	h.ports[p.number], p.stack = p, h
	p.spare = spareFor(p.host.UplinkAt(p.number).Rate)
	w.spare.wanted += p.spare
	return w.watch(p)
}

// unplug stops serving a port whose link is down.
func (w *worker) unplug(p *Port) {
	w.deliver(p)
	w.unwatch(p)
	w.spare.wanted -= p.spare
	if p.ringState == ringAsked {
		w.rings--
	}
	delete(w.byEnd, p.end)
	if h := w.hosts[p.host]; h != nil {
		delete(h.ports, p.number)
		h.last = nil
		if len(h.ports) == 0 {
			delete(w.hosts, p.host)
			p.host.SetStack(nil)
		}
	}
}

// watch has the worker woken by frames on a port.
func (w *worker) watch(p *Port) error {
	if p.watched {
		return nil
	}
	for _, fd := range p.sockets() {
		if err := unix.EpollCtl(w.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(fd)}); err != nil {
			return fmt.Errorf("add a port to epoll: %w", err)
		}
		w.byFD = append(w.byFD, make([]*Port, max(fd+1-len(w.byFD), 0))...)
		w.byFD[fd], p.watched = p, true
	}
	return nil
}

func (w *worker) unwatch(p *Port) {
	if p.watched {
		for _, fd := range p.sockets() {
			_ = unix.EpollCtl(w.epoll, unix.EPOLL_CTL_DEL, fd, nil) // it was added
			w.byFD[fd] = nil
		}
		p.watched = false
	}
}
