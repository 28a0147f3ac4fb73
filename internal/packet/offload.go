package packet

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"sync"
)

// TCP's flags.
const (
	FIN = 0x01
	SYN = 0x02
	RST = 0x04
	PSH = 0x08
	ACK = 0x10
	CWR = 0x80
)

var castagnoli = sync.OnceValue(func() *crc32.Table { return crc32.MakeTable(crc32.Castagnoli) })

// FinishChecksum does what the sending kernel left to the network card: it
// sums a parsed frame from start on and writes the result at start+offset.
func (f *Frame) FinishChecksum(start, offset int) {
	h, b := &f.headers, f.Bytes()
	const sctpChecksum = 8
	switch {
	case start+offset+2 > len(b):
	case h.Protocol == SCTP && start == h.Transport && offset == sctpChecksum && start+offset+4 <= len(b):
		clear(b[start+offset:][:4])
		binary.LittleEndian.PutUint32(b[start+offset:], crc32.Checksum(b[start:], castagnoli()))
	default:
		finish(b[start:], offset, offset == udpChecksum)
		f.meta.ChecksumOK = start == h.Transport
	}
}

// Continues reports whether f is the TCP segment or train that follows last in a run
// which starts with first, so that the run could have been cut from one GSO frame.
func (f *Frame) Continues(first, last *Frame) bool {
	h, lh, fh := &f.headers, &last.headers, &first.headers
	if h.Protocol != TCP || h.SrcPort != lh.SrcPort || !f.mergeable() || !last.mergeable() ||
		lh.TCPFlags&PSH != 0 || h.TCPFlags&^PSH != lh.TCPFlags ||
		h.Network != lh.Network || h.Transport != lh.Transport || h.Payload != lh.Payload ||
		h.Src != lh.Src || h.Dst != lh.Dst || h.TOS != lh.TOS || h.TTL != lh.TTL || h.DstPort != lh.DstPort {
		return false
	}
	size, before := first.segmentSize(), uint32(lh.End-lh.Payload)
	if before%size != 0 || f.segmentSize() > size || f.IsGSO() && f.segmentSize() < size {
		return false
	}
	b, lb := f.Head(), last.Head()
	tcp, ltcp := b[h.Transport:h.Payload], lb[h.Transport:h.Payload]
	seq := be.Uint32(tcp[tcpSeq:])
	merged := int(seq-be.Uint32(first.Head()[fh.Transport+tcpSeq:])) + h.End
	return seq == be.Uint32(ltcp[tcpSeq:])+before && merged < 1<<16 &&
		be.Uint32(tcp[tcpAck:]) == be.Uint32(ltcp[tcpAck:]) &&
		be.Uint16(tcp[tcpWindow:]) == be.Uint16(ltcp[tcpWindow:]) &&
		bytes.Equal(tcp[TCPLen:], ltcp[TCPLen:]) && bytes.Equal(b[:h.Network], lb[:h.Network])
}

// segmentSize returns the payload of the frame's first packet.
func (f *Frame) segmentSize() uint32 {
	if f.IsGSO() {
		return uint32(f.meta.SegmentSize)
	}
	return uint32(f.headers.End - f.headers.Payload)
}

func (f *Frame) mergeable() bool {
	h := &f.headers
	plainIP := h.Type == TypeIPv4 && h.Transport-h.Network == IPv4Len ||
		h.Type == TypeIPv6 && h.Transport-h.Network == IPv6Len
	return f.meta.ChecksumOK && h.HasPorts && h.Protocol == TCP && h.Encap == NoTPP && plainIP &&
		!h.Fragment && h.End == f.Len() && h.End > h.Payload && h.TCPFlags&(SYN|RST|FIN|CWR) == 0
}

// MergeHeader rewrites the first frame of a run (see [Frame.Continues]) to be the
// start of a GSO frame, as the kernel takes it, in which so many more bytes
// of payload follow. The frame is then fit only to be sent, as its [Frame.Head] and
// [Frame.SharedPayload], and released.
func (f *Frame) MergeHeader(last *Frame, following int) {
	h, b := &f.headers, f.Head()
	b[h.Transport+tcpFlags] |= last.headers.TCPFlags & PSH
	h.writeLengths(b, h.End+following)
	be.PutUint16(b[h.Transport+tcpChecksum:], h.pseudoSum(b, h.End+following))
	f.meta.SegmentSize = uint16(f.segmentSize())
}
