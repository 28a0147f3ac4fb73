package dataplane

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/tppnet/tppnet/internal/packet"
)

// A frame stays in the buffer into which it was read if it fills enough of that. Others
// are copied, so that they do not hold much more than they need while they are queued.
const keepShortFrom, keepLongFrom = 256, 10_000

// A receiver is a worker's buffers for recvmmsg, shared by all its ports.
type receiver struct {
	messages [receiveBatch]mmsghdr
	slots    [receiveBatch]receiveSlot
	ready    int // how many slots have been set up
	overflow overflow
}

// A receiveSlot takes a frame in three parts: the header and what an ordinary link carries
// in short, the rest of a GSO frame in its place in long, and more in the overflow.
type receiveSlot struct {
	iov         [3]unix.Iovec
	control     control
	short, long *packet.Frame
}

// shortLen is how much of a frame fits behind the header.
const shortLen = packet.FullLen - vnetLen

func (s *receiveSlot) refillShort(pool *packet.Pool) {
	s.short = pool.Get(packet.FullLen)
	s.iov[0] = iovec(s.short.Bytes())
}

func (s *receiveSlot) refillLong(pool *packet.Pool) {
	s.long = pool.Get(packet.MaxLen)
	s.iov[1] = iovec(s.long.Bytes()[shortLen:])
}

// gather returns the header of what has been read, and at most MaxLen bytes of the frame.
func (s *receiveSlot) gather(length int) (vnet vnetHeader, frame []byte) {
	frame = s.short.Bytes()[copy(vnet.bytes(), s.short.Bytes()):]
	if length > shortLen {
		copy(s.long.Bytes(), frame)
		frame = s.long.Bytes()
	}
	return vnet, frame[:min(length, len(frame))]
}

// take returns what gather has, or its start, as an unparsed frame.
func (s *receiveSlot) take(pool *packet.Pool, frame []byte) (f *packet.Frame) {
	switch length := len(frame); {
	case length >= keepLongFrom:
		f = s.long
		f.Trim(0, packet.MaxLen-length)
		s.refillLong(pool)
	case length >= keepShortFrom && length <= shortLen:
		f = s.short
		f.Trim(vnetLen, shortLen-length)
		s.refillShort(pool)
	default:
		f = pool.Get(length)
		copy(f.Bytes(), frame)
	}
	return f
}

// prepare sets up the first n slots. An idle network never pays for them.
func (r *receiver) prepare(n int, pool *packet.Pool) {
	for ; r.ready < n; r.ready++ {
		s, m := &r.slots[r.ready], &r.messages[r.ready]
		s.refillShort(pool)
		s.refillLong(pool)
		s.iov[2] = iovec(r.overflow.slot(r.ready)[packet.MaxLen:])
		m.Iov, m.Control = &s.iov[0], (*byte)(unsafe.Pointer(&s.control))
		m.SetIovlen(len(s.iov))
		m.SetControllen(int(unsafe.Sizeof(s.control)))
	}
}
