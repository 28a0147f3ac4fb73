package dataplane

import (
	"os"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/tppnet/tppnet/internal/packet"
	"github.com/tppnet/tppnet/internal/prefetch"
)

// A ring holds about as many frames as a socket's buffer does. A slot has room for a
// frame of ringFrame bytes; a longer one has a slot too, but waits in the socket.
const (
	ringSlots, slotLen = 1 << 14, 256
	ringFrame          = 180
	ringBlock          = 1 << 16
)

// A ring is a socket whose frames the kernel copies to memory that it shares with the
// worker (TPACKET_V2). The sender's core then does all the kernel's work for a small frame,
// and reading takes no system call.
type ring struct {
	fd      int
	memory  []byte
	head    atomic.Uint32 // the next slot to read
	started bool          // the worker has read all that came before the ring's first frame
}

// mapRing gives a socket a ring. That empties the socket, and takes some milliseconds.
func mapRing(fd int) (*ring, error) {
	const size = ringSlots * slotLen
	err := setOptions(fd, option{unix.SOL_PACKET, unix.PACKET_VERSION, unix.TPACKET_V2}, option{unix.SOL_PACKET, unix.PACKET_COPY_THRESH, 1})
	if err != nil {
		return nil, err
	}
	request := unix.TpacketReq{Block_size: ringBlock, Block_nr: size / ringBlock, Frame_size: slotLen, Frame_nr: ringSlots}
	if err := unix.SetsockoptTpacketReq(fd, unix.SOL_PACKET, unix.PACKET_RX_RING, &request); err != nil {
		return nil, err
	}
	memory, err := unix.Mmap(fd, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, err
	}
	r := &ring{fd: fd, memory: memory}
	for i := 0; i < ringSlots; i += os.Getpagesize() / slotLen {
		r.slot(uint32(i)).release() // so that the worker takes no page faults
	}
	return r, nil
}

func (r *ring) close() {
	_ = unix.Munmap(r.memory) // it was mapped
	unix.Close(r.fd)
}

// A slot is the kernel's header at the start of one.
type slot unix.Tpacket2Hdr

func (r *ring) slot(i uint32) *slot { return (*slot)(unsafe.Pointer(&r.memory[i%ringSlots*slotLen])) }

// front returns the oldest frame's slot, or nil. Anyone may call it.
func (r *ring) front() *slot {
	if s := r.slot(r.head.Load()); s.has(unix.TP_STATUS_USER) {
		return s
	}
	return nil
}

func (s *slot) has(status uint32) bool { return atomic.LoadUint32(&s.Status)&status == status }

func (s *slot) release() { atomic.StoreUint32(&s.Status, unix.TP_STATUS_KERNEL) }

func (s *slot) frame() (vnet vnetHeader, data []byte) {
	start := unsafe.Add(unsafe.Pointer(s), s.Mac)
	return *(*vnetHeader)(unsafe.Add(start, -vnetLen)), unsafe.Slice((*byte)(start), s.Snaplen)
}

func (s *slot) ancillary() ancillary {
	a := ancillary{wallNanos: int64(s.Sec)*int64(time.Second) + int64(s.Nsec)}
	if s.has(unix.TP_STATUS_VLAN_VALID) {
		a.tagType, a.tci = packet.EtherType(s.Vlan_tpid), s.Vlan_tci
	}
	return a
}

// readRing is [worker.receive] for a port's ring.
func (w *worker) readRing(p *Port, r *ring) (got readCounts) {
	const inSocket, ahead = unix.TP_STATUS_USER | unix.TP_STATUS_COPY, 4
	first, clock := r.head.Load(), w.readClock()
	for s := r.slot(first); got.frames < receiveBatch && s.has(unix.TP_STATUS_USER); s = r.slot(first + uint32(got.frames)) {
		at := first + uint32(got.frames)
		prefetch.Lines(r.slot(at+ahead), slotLen/prefetch.LineSize-1)
		long := 0
		for got.frames+long < receiveBatch && r.slot(at+uint32(long)).has(inSocket) {
			long++
		}
		if long > 0 {
			read := w.receive(p, r.fd, long)
			got.frames, got.packets = got.frames+read.frames, got.packets+read.packets
			if read.frames < long {
				break
			}
			continue
		}
		got.frames++
		vnet, data := s.frame()
		if s.Snaplen < s.Len {
			p.cutShort.Add(1)
		} else if f := w.shard.Pool().Copy(data); w.applyOffloads(&vnet, f) {
			got.packets += w.accept(p, f, s.ancillary(), clock)
		}
	}
	for i := range uint32(got.frames) {
		r.slot(first + i).release()
	}
	r.head.Store(first + uint32(got.frames))
	return got
}
