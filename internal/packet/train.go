package packet

import "github.com/tppnet/tppnet/switch/tpp"

// A train is a GSO frame each of whose segments is due at a time of its own, so that it
// can cross a link with a rate in one piece. It shares a source's payload, and is cut in
// two without a copy. Its [Meta.Due] is its first segment's.

// Train consumes a GSO frame, and returns a train whose segments are all due when it was.
// A GSO frame of one segment becomes a single frame.
func (f *Frame) Train() *Frame {
	segments, _ := f.Count()
	s := f.pool.newSource(f)
	for range segments {
		s.dues = append(s.dues, f.meta.Due)
	}
	cutter := f.cutter()
	t := s.share(len(cutter.head), 0, cutter.length)
	cutter.writeHead(t, 0)
	if !t.IsGSO() && t.headers.DstPort == tpp.UDPPort {
		t.Parse()
	}
	return t
}

// IsTrain reports whether the frame is a train.
func (f *Frame) IsTrain() bool {
	return f.IsGSO() && f.source != nil && f.rest > int32(f.meta.SegmentSize)
}

// Dues returns when a train's segments are due. The caller may change them, and then
// sets [Meta.Due] to the first.
func (f *Frame) Dues() []Time {
	size := uint32(f.meta.SegmentSize)
	return f.source.dues[uint32(f.restAt)/size:][:(uint32(f.rest)+size-1)/size]
}

// SegmentLens returns the length on a wire of each of a train's segments but the last,
// and of the last.
func (f *Frame) SegmentLens() (full, last int) {
	size := uint32(f.meta.SegmentSize)
	return f.headers.Payload + int(size), f.headers.Payload + int((uint32(f.rest)-1)%size) + 1
}

// PopSegments removes and returns the first n segments of the train at the front of the list.
func (l *List) PopSegments(n int) *Frame {
	f := l.head
	dues := f.Dues()
	if n == len(dues) {
		return l.Pop()
	}
	cutter := f.cutter()
	length := n * cutter.size
	front := f.source.share(len(cutter.head), int(f.restAt), length)
	cutter.writeHead(front, 0)
	f.restAt, f.rest = f.restAt+uint16(length), f.rest-int32(length)
	cutter.writeHead(f, length)
	front.meta.Due, f.meta.Due = dues[0], dues[n]
	l.length -= length
	return front
}

// PopDue removes and returns what is due by a time of the list's first frame: the frame,
// the front of a train, or nil.
func (l *List) PopDue(by Time) *Frame {
	f := l.head
	switch {
	case f == nil || f.meta.Due > by:
		return nil
	case !f.IsTrain():
		return l.Pop()
	}
	dues := f.Dues()
	n := len(dues)
	for dues[n-1] > by {
		n--
	}
	return l.PopSegments(n)
}

// Plain reports whether the packet is intact IP with no tag and nothing to do with TPPs,
// so that whoever forwards it reads only its addresses and ports.
func (h *Headers) Plain() bool {
	return h.Fault == Intact && h.IsIP() && !h.Tagged && h.Encap == NoTPP && h.SrcPort != tpp.UDPPort && h.DstPort != tpp.UDPPort
}
