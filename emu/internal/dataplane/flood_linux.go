package dataplane

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/tppnet/tppnet/emu/internal/namespace"
	"github.com/tppnet/tppnet/internal/packet"
)

// A ring takes 4 MiB, so a host's port gets one only once the host floods it with small
// frames. A socket misses frames while it is given a ring, so the ring belongs to a second
// one. The two are in a fanout group, whose program moves all traffic over at one instant.
const (
	floodWithin = 20 * time.Millisecond
	mostRings   = 16 // for each worker
)

// FloodFrames small frames within floodWithin are a flood. Only tests change it.
var FloodFrames = 2048

// A ringState says whether a port may yet ask for a ring. It does so only once.
type ringState uint8

const (
	ringImpossible ringState = iota
	ringPossible
	ringAsked
)

// A floodGauge counts a port's small frames.
type floodGauge struct {
	frames int
	since  packet.Time
}

// add counts a frame, and reports whether that makes a flood.
func (g *floodGauge) add(now packet.Time) bool {
	if now-g.since > floodWithin {
		*g = floodGauge{since: now}
	}
	g.frames++
	return g.frames >= FloodFrames
}

// joinGroup puts a bound socket in its interface's fanout group. Until the group has a
// program, the first to join gets all frames.
func joinGroup(fd, ifindex int) error {
	const kind = unix.PACKET_FANOUT_CBPF | unix.PACKET_FANOUT_FLAG_IGNORE_OUTGOING
	return unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_FANOUT, kind<<16|int(uint16(ifindex)))
}

// noteSmallFrame starts to give a port a ring, if its host is flooding it.
func (w *worker) noteSmallFrame(p *Port, now packet.Time) {
	if p.ringState != ringPossible || w.rings == mostRings || !p.flood.add(now) {
		return
	}
	p.ringState = ringAsked
	w.rings++
	// If the kernel refuses a step, the port's first socket goes on serving.
	p.opening.Go(func() {
		r, err := p.openRing()
		if err != nil {
			return
		}
		w.Do(func(packet.Time) { err = w.serveRing(p, r) })
		if err == nil {
			second := unix.SockFprog{Len: 1, Filter: &unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: 1}}
			_ = unix.SetsockoptSockFprog(p.fd, unix.SOL_PACKET, unix.PACKET_FANOUT_DATA, &second)
		}
	})
}

// openRing opens a second socket on the port's interface, which gets no frames yet.
func (p *Port) openRing() (*ring, error) {
	var fd int
	err := namespace.Run(func() error {
		ns, err := unix.IoctlRetInt(p.fd, unix.SIOCGSKNS)
		if err != nil {
			return err
		}
		defer unix.Close(ns)
		if err := unix.Setns(ns, unix.CLONE_NEWNET); err != nil {
			return err
		}
		fd, err = openSocket(p.ifindex, true)
		return err
	})
	if err != nil {
		return nil, err
	}
	// Until it has joined, the socket gets copies of the first one's frames. Mapping drops them.
	var r *ring
	if err = joinGroup(fd, p.ifindex); err == nil {
		r, err = mapRing(fd)
	}
	if err != nil {
		unix.Close(fd)
	}
	return r, err
}

// serveRing hands a ring to its port, which closes it.
func (w *worker) serveRing(p *Port, r *ring) error {
	watched := p.watched
	w.unwatch(p)
	p.ring.Store(r)
	if watched {
		return w.watch(p)
	}
	return nil
}
