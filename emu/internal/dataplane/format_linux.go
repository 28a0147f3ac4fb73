package dataplane

import (
	"encoding/binary"
	"math"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/tppnet/tppnet/internal/packet"
)

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	unix.Msghdr
	length uint32
}

// mmsg calls sendmmsg or recvmmsg. The sockets never block, so the runtime need
// not hear of it.
func mmsg(call uintptr, fd int, messages []mmsghdr) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(&messages[0])), uintptr(len(messages)), 0, 0, 0)
	return int(n), errno
}

func iovec(b []byte) (v unix.Iovec) {
	v.Base = unsafe.SliceData(b)
	v.SetLen(len(b))
	return v
}

// vnetHeader is struct virtio_net_hdr, which precedes every frame on a port and
// says what work the sender left to the hardware.
type vnetHeader struct {
	flags, gsoType                byte
	headerLen, gsoSize            uint16
	checksumStart, checksumOffset uint16
}

const vnetLen = int(unsafe.Sizeof(vnetHeader{}))

func (v *vnetHeader) bytes() []byte { return unsafe.Slice((*byte)(unsafe.Pointer(v)), vnetLen) }

func (v *vnetHeader) describe(f *packet.Frame) {
	if !f.IsGSO() {
		*v = vnetHeader{}
		return
	}
	h := f.Headers()
	*v = vnetHeader{
		flags:     unix.VIRTIO_NET_HDR_F_NEEDS_CSUM,
		gsoType:   unix.VIRTIO_NET_HDR_GSO_TCPV4,
		headerLen: uint16(h.Payload), gsoSize: f.Meta().SegmentSize,
		checksumStart: uint16(h.Transport), checksumOffset: uint16(h.ChecksumOffset()),
	}
	if h.Protocol == packet.UDP {
		v.gsoType = unix.VIRTIO_NET_HDR_GSO_UDP_L4
	} else if h.Type == packet.TypeIPv6 {
		v.gsoType = unix.VIRTIO_NET_HDR_GSO_TCPV6
	}
}

// apply makes a parsed frame what the header says it is, and reports whether
// that was possible.
func (v *vnetHeader) apply(f *packet.Frame) bool {
	partial := v.flags&unix.VIRTIO_NET_HDR_F_NEEDS_CSUM != 0
	switch gso := v.gsoType != unix.VIRTIO_NET_HDR_GSO_NONE; {
	case gso && partial:
		return int(v.checksumStart) == f.Headers().Transport && f.MarkPartialGSO(v.gsoSize)
	case gso:
		return f.MarkGSO(v.gsoSize)
	case partial:
		f.FinishChecksum(int(v.checksumStart), int(v.checksumOffset))
	}
	return true
}

// Between two switches, a trailer behind the frame carries its model time, so
// that it arrives when the model says and not when the worker gets to it.
//
//	bytes 0-7 due   8-15 lag   16-19 path delay, as a float   20-23 sender
//	24-25 crossings   26-27 tree   28 checksum is OK   29-31 "tpp"
const (
	trailerLen   = 32
	trailerMagic = "tpp"
)

// withTrailer returns the frame's bytes and the trailer, in the frame's tailroom.
func withTrailer(f *packet.Frame) []byte {
	meta := f.Meta()
	b := binary.LittleEndian.AppendUint64(f.Bytes(), uint64(meta.Due))
	b = binary.LittleEndian.AppendUint64(b, uint64(meta.Lag))
	b = binary.LittleEndian.AppendUint32(b, math.Float32bits(float32(meta.PathDelay)))
	b = binary.LittleEndian.AppendUint32(b, uint32(meta.Sender))
	b = binary.LittleEndian.AppendUint16(b, meta.Crossings)
	b = binary.LittleEndian.AppendUint16(b, meta.Tree)
	var checksumOK byte
	if meta.ChecksumOK {
		checksumOK = 1
	}
	return append(append(b, checksumOK), trailerMagic...)
}

// readTrailer returns what the trailer at the end of b says, if there is one.
func readTrailer(b []byte) (meta packet.Meta, ok bool) {
	if len(b) < trailerLen || string(b[len(b)-len(trailerMagic):]) != trailerMagic {
		return meta, false
	}
	b = b[len(b)-trailerLen:]
	return packet.Meta{
		Due:        packet.Time(binary.LittleEndian.Uint64(b)),
		Lag:        time.Duration(binary.LittleEndian.Uint64(b[8:])),
		PathDelay:  time.Duration(math.Float32frombits(binary.LittleEndian.Uint32(b[16:]))),
		Sender:     packet.HostID(binary.LittleEndian.Uint32(b[20:])),
		Crossings:  binary.LittleEndian.Uint16(b[24:]),
		Tree:       binary.LittleEndian.Uint16(b[26:]),
		ChecksumOK: b[28] == 1,
	}, true
}

// control has room for a frame's control messages, suitably aligned.
type control [12]uint64

// ancillary is what the control messages say of a frame.
type ancillary struct {
	wallNanos int64 // when the host sent it; zero if unknown
	// The kernel takes the outer VLAN tag out of the frame.
	tagType packet.EtherType
	tci     uint16
}

// age returns how long ago a host sent the frame. Its timestamp is by the wall
// clock, which can be set, so an age counts only if it is plausible for a port
// that may have gone unread for so long.
func (a ancillary) age(now time.Time, unread time.Duration) time.Duration {
	age := time.Duration(now.UnixNano() - a.wallNanos)
	if age < 0 || age > unread+time.Minute {
		return 0
	}
	return age
}

func (c *control) read(length int) (a ancillary) {
	for at := 0; at+unix.SizeofCmsghdr <= length; {
		h := (*unix.Cmsghdr)(unsafe.Add(unsafe.Pointer(c), at))
		data := unsafe.Add(unsafe.Pointer(h), unix.CmsgLen(0))
		switch {
		case h.Level == unix.SOL_SOCKET && h.Type == unix.SCM_TIMESTAMPNS:
			a.wallNanos = (*unix.Timespec)(data).Nano()
		case h.Level == unix.SOL_PACKET && h.Type == unix.PACKET_AUXDATA:
			if aux := (*unix.TpacketAuxdata)(data); aux.Status&unix.TP_STATUS_VLAN_VALID != 0 {
				a.tagType, a.tci = packet.EtherType(aux.Vlan_tpid), aux.Vlan_tci
			}
		}
		at += unix.CmsgSpace(int(h.Len) - unix.CmsgLen(0))
	}
	return a
}
