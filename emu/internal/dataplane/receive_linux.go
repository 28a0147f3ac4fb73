package dataplane

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/tppnet/tppnet/internal/packet"
)

const (
	receiveBatch = 32
	// A port gives way to the others after so many packets in one pass.
	portBudget = 1024
)

// drain reads one of a port's sockets until it is empty or has had its share, and reports
// whether it is empty.
func (w *worker) drain(p *Port, fd int) (empty bool) {
	r := p.ring.Load()
	if fd != p.fd {
		if r.front() == nil {
			clearError(fd) // or it would wake the worker again
			return true
		}
		if !r.started && !w.drain(p, p.fd) {
			return false
		}
		r.started = true
	}
	for packets := 0; packets < portBudget; {
		var got readCounts
		if fd == p.fd {
			got = w.receive(p, fd, receiveBatch)
		} else {
			got = w.readRing(p, r)
		}
		packets += got.packets
		if got.frames < receiveBatch {
			return true
		}
	}
	return false
}

// readCounts says what one recvmmsg returned.
type readCounts struct {
	frames  int // all that were read
	usable  int // those that went to the shard
	packets int // in the usable frames, counting each segment of a GSO frame
}

// receive reads at most limit frames from a port's socket and hands them to the shard.
func (w *worker) receive(p *Port, fd, limit int) (got readCounts) {
	r := &w.receiver
	r.prepare(limit, w.shard.Pool())
	frames, errno := mmsg(unix.SYS_RECVMMSG, fd, r.messages[:limit])
	if errno != 0 {
		if errno == unix.EINVAL { // a GSO frame of a kind that the header cannot describe
			w.drops.offload.Add(1)
		}
		return got
	}
	got.frames = frames
	var clock clockReading
	if p.host != nil {
		clock = w.readClock()
	}
	for i := range frames {
		var unpacked packet.List
		extra := w.unpack(i, p, &unpacked)
		if unpacked.Len() > 0 {
			got.usable++
		}
		for f := unpacked.Pop(); f != nil; f = unpacked.Pop() {
			got.packets += w.accept(p, f, extra, clock)
		}
	}
	return got
}

// A clockReading is one moment by the wall clock and by the model's.
type clockReading struct {
	wall time.Time
	now  packet.Time
}

func (w *worker) readClock() clockReading {
	wall := time.Now()
	return clockReading{wall, wall.Sub(w.fabric.Origin())}
}

// accept hands the shard a frame that has been read, and returns how many packets it is.
func (w *worker) accept(p *Port, f *packet.Frame, extra ancillary, clock clockReading) (packets int) {
	if extra.tagType != 0 {
		f.PushVLAN(extra.tagType, extra.tci)
	}
	packets, _ = f.Count()
	if p.host == nil {
		w.stall.noteDue(f.Meta().Due)
		p.end.Arrive(f)
		return packets
	}
	sent := clock.now - extra.age(clock.wall, clock.now-w.stall.lastPass)
	f.Meta().Due = sent
	if f.Len() <= ringFrame {
		w.noteSmallFrame(p, sent)
	}
	w.newest = max(w.newest, sent)
	w.stall.noteSent(sent)
	w.pass.frames++
	w.pollUntil = sent + pollAfter
	if p.stack.resetting == nil || !p.stack.answerWithReset(clock.now, f) {
		p.host.Transmit(p.number, f)
	}
	return packets
}

// unpack moves the frame in a slot to out, or counts why it cannot, and readies
// the slot for the next. A BIG TCP frame comes out as several.
func (w *worker) unpack(slot int, p *Port, out *packet.List) ancillary {
	s, m := &w.receiver.slots[slot], &w.receiver.messages[slot]
	extra := s.control.read(int(m.Controllen))
	m.SetControllen(int(unsafe.Sizeof(s.control)))
	length := max(int(m.length)-vnetLen, 0)
	vnet, frame := s.gather(length)
	truncated := m.Flags&unix.MSG_TRUNC != 0
	var meta packet.Meta
	switch {
	case p.host == nil:
		var ok bool
		if length <= packet.MaxLen {
			meta, ok = readTrailer(frame)
		}
		if !ok {
			w.drops.stray.Add(1)
			return extra
		}
		frame = frame[:length-trailerLen]
	case !truncated && length > maxPlainFrame && vnet.isTCPGSO():
		whole := w.receiver.overflow.slot(slot)[:length]
		copy(whole, frame)
		w.unpackBigTCP(vnet, whole, out)
		return extra
	case truncated || length > packet.MaxLen:
		w.drops.tooLong.Add(1)
		return extra
	}
	f := s.take(w.shard.Pool(), frame)
	*f.Meta() = meta
	f.Parse()
	if w.applyOffloads(&vnet, f) {
		out.Push(f)
	}
	return extra
}

// applyOffloads makes a parsed frame what its header says, or counts and releases it.
func (w *worker) applyOffloads(vnet *vnetHeader, f *packet.Frame) (ok bool) {
	if ok = vnet.apply(f); !ok {
		f.Release()
		w.drops.offload.Add(1)
	}
	return ok
}
