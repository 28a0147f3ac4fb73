package packet

import (
	"github.com/tppnet/tppnet/internal/checksum"
	"github.com/tppnet/tppnet/switch/tpp"
)

// As in the kernel, a GSO frame's checksum field holds a partial checksum: the sum
// of the pseudo-header, with the whole frame's length. The checksums of its
// segments are derived from that and never from the IP header, whose addresses are
// not the pseudo-header's behind a routing header or a source route.

// MarkPartialGSO makes a parsed frame with a partial checksum a GSO frame, with so
// much payload in each segment. It reports false if the frame cannot be split.
func (f *Frame) MarkPartialGSO(segmentSize uint16) bool {
	h := &f.headers
	if !h.canSplit(segmentSize) || h.End != f.Len() {
		return false
	}
	f.meta.SegmentSize = segmentSize
	return true
}

// MarkGSO is [Frame.MarkPartialGSO] for a frame that has no partial checksum yet.
// It gets one from its IP header.
func (f *Frame) MarkGSO(segmentSize uint16) bool {
	if !f.MarkPartialGSO(segmentSize) {
		return false
	}
	h, b := &f.headers, f.Bytes()
	be.PutUint16(b[h.Transport+h.ChecksumOffset():], h.pseudoSum(b, h.End))
	return true
}

func (h *Headers) canSplit(segmentSize uint16) bool {
	return h.HasPorts && !h.Fragment && h.Encap != Transparent && h.Payload < h.End && segmentSize != 0
}

// Split consumes f and appends to out the single frames that it stands for, which
// share its payload. A single frame is appended as it is.
func (f *Frame) Split(out *List) {
	if !f.IsGSO() {
		out.Push(f)
		return
	}
	if !f.IsTrain() {
		f.Train().Split(out)
		return
	}
	cutter, from := f.cutter(), int(f.restAt)
	var singles List
	for i, due := range f.Dues() {
		at := i * cutter.size
		s := f.source.share(len(cutter.head), from+at, min(cutter.size, cutter.length-at))
		cutter.writeHead(s, at)
		s.meta.Due = due
		singles.Push(s)
	}
	if f.headers.DstPort == tpp.UDPPort {
		for s := singles.Front(); s != nil; s = s.next {
			s.Parse() // each datagram is a TPP of its own
		}
	}
	f.Release()
	out.Append(&singles)
}

// A cutter writes the headers of the frames that a GSO frame is cut into.
type cutter struct {
	head    []byte
	headers *Headers
	meta    Meta
	size    int // of a segment
	length  int // of the payload
	// base is what is left of the partial checksum without the length.
	base uint16
}

// newCutter takes a GSO frame's head, and the length of the whole.
func newCutter(head []byte, whole int, h *Headers, meta Meta) cutter {
	length := whole - h.Transport
	base := checksum.Add(be.Uint16(head[h.Transport+h.ChecksumOffset():]), ^checksum.Add(uint16(length>>16), uint16(length)))
	meta.ChecksumOK = true
	return cutter{head[:h.Payload], h, meta, int(meta.SegmentSize), whole - h.Payload, base}
}

func (f *Frame) cutter() cutter { return newCutter(f.Head(), f.Len(), &f.headers, f.meta) }

// writeHead gives its headers, with a partial checksum, to a frame that has the payload
// from an offset on.
func (c *cutter) writeHead(s *Frame, at int) {
	b, h := s.Head(), &s.headers
	copy(b, c.head)
	s.meta, *h = c.meta, *c.headers
	h.End = s.Len()
	if h.End-h.Payload <= c.size {
		s.meta.SegmentSize = 0
	}
	if h.Type == TypeIPv4 {
		h.ID += uint16(uint32(at) / uint32(c.size))
		be.PutUint16(b[h.Network+ip4ID:], h.ID)
	}
	l4 := b[h.Transport:]
	if h.Protocol == TCP {
		be.PutUint32(l4[tcpSeq:], be.Uint32(l4[tcpSeq:])+uint32(at))
		if at != 0 {
			h.TCPFlags &^= CWR
		}
		if at+h.End-h.Payload < c.length {
			h.TCPFlags &^= FIN | PSH
		}
		l4[tcpFlags] = h.TCPFlags
	}
	h.writeLengths(b, h.End)
	be.PutUint16(l4[h.ChecksumOffset():], checksum.Add(c.base, uint16(h.End-h.Transport)))
}

// maxCutLen is the length up to which a GSO frame, with a VLAN tag and its
// tailroom filled, stays below the 64 KiB at which the kernel would split it.
const maxCutLen = 1<<16 - 1 - VLANLen - Tailroom

// CutBigTCP appends to out frames of less than 64 KiB that stand for the same
// segments as a longer TCP GSO frame, such as Linux sends when gso_max_size is
// raised. The frame has a partial checksum and its TCP header at transport.
// CutBigTCP overwrites its headers, and reports false if it is no such frame.
func (p *Pool) CutBigTCP(whole []byte, transport int, segmentSize uint16, out *List) bool {
	if len(whole) < 1<<16 {
		return false
	}
	// The IP header has no room for the true length, and gets one that parses.
	var h Headers
	h.Parse(whole)
	ip := whole[h.Network:]
	if h.Encap != NoTPP || len(ip) < maxCutLen/2 {
		return false
	}
	const someLength = maxCutLen / 4
	switch h.Type {
	case TypeIPv4:
		setIPv4Word(ip, ip4Length, someLength)
	case TypeIPv6:
		be.PutUint16(ip[ip6Length:], someLength)
		// A hop-by-hop header with only the jumbo payload option is not for the wire.
		const hopByHop, jumboOption, jumboLen = 0, 0xc2, 8
		if next := ip[IPv6Len:]; ip[ip6Next] == hopByHop && next[1] == 0 && next[2] == jumboOption {
			ip[ip6Next] = next[0]
			copy(whole[jumboLen:], whole[:h.Network+IPv6Len])
			whole, transport = whole[jumboLen:], transport-jumboLen
		}
	}
	h.Parse(whole)
	if h.Protocol != TCP || h.Transport != transport || !h.canSplit(segmentSize) || h.Payload+int(segmentSize) > h.Network+1<<16-1 ||
		h.Payload+int(segmentSize) > MaxLen {
		return false
	}
	perFrame := max((maxCutLen-h.Payload)/int(segmentSize), 1)
	cutter, payload := newCutter(whole, len(whole), &h, Meta{SegmentSize: segmentSize}), whole[h.Payload:]
	for at, step := 0, perFrame*int(segmentSize); at < len(payload); at += step {
		part := payload[at:min(at+step, len(payload))]
		f := p.Get(h.Payload + len(part))
		copy(f.Bytes()[h.Payload:], part)
		cutter.writeHead(f, at)
		if !f.IsGSO() {
			finish(f.TransportBytes(), tcpChecksum, false)
		}
		out.Push(f)
	}
	return true
}
