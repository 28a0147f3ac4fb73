package packet

// The model reads little more than headers, so a frame need not hold its payload. What
// follows its head is then either zeros, or part of the payload of its source: the GSO
// frame that it was split from. Such a segment's checksum is still partial. The first
// call of [Frame.Bytes] makes either kind an ordinary frame.

// GetPadded is [Pool.Get] for a frame of n bytes and then so many zeros, which take no
// memory. Fill its [Frame.Head].
func (p *Pool) GetPadded(n, zeros int) *Frame {
	f := p.Get(n)
	f.rest = int32(zeros)
	return f
}

// Zeros returns how many bytes follow [Frame.Head], if they are known to be zero.
func (f *Frame) Zeros() int {
	if f.source != nil {
		return 0
	}
	return int(f.rest)
}

// Prefix returns the frame's first n bytes, and copies the rest in only if they need it.
func (f *Frame) Prefix(n int) []byte {
	if n <= len(f.Head()) && (f.source == nil || n <= f.headers.Transport) {
		return f.Head()[:n]
	}
	return f.Bytes()[:n]
}

// SharedPayload is [Frame.Payload] for reading only. It does not copy a source's.
func (f *Frame) SharedPayload() []byte {
	if f.source == nil {
		return f.Payload()
	}
	return f.source.payload[f.restAt:][:f.rest]
}

// A source is a GSO frame that has been handed over to the frames that share its payload.
type source struct {
	frame   *Frame
	payload []byte
	sharers int
	dues    []Time  // of its segments, for those that are in a train
	next    *source // in a pool
}

// newSource consumes a GSO frame.
func (p *Pool) newSource(f *Frame) *source {
	s := p.sources
	if s == nil {
		s = new(source)
	}
	p.sources = s.next
	s.frame, s.payload, s.dues = f, f.Payload(), s.dues[:0]
	f.held = false
	p.live--
	return s
}

// share returns a frame with room for a head, which ends in a part of the payload.
func (s *source) share(head, at, length int) *Frame {
	f := s.frame.pool.Get(head)
	f.source, f.restAt, f.rest = s, uint16(at), int32(length)
	s.sharers++
	return f
}

func (f *Frame) leaveSource() {
	s, p := f.source, f.pool
	f.source = nil
	s.sharers--
	if s.sharers == 0 {
		s.frame.recycle()
		s.frame, s.payload = nil, nil
		p.sources, s.next = s, p.sources
	}
}

// whole returns an unparsed copy of the frame with all its bytes. It changes nothing.
func (f *Frame) whole(p *Pool) *Frame {
	c := p.Get(f.Len())
	b := c.Head()
	head := copy(b, f.Head())
	if f.source == nil {
		clear(b[head:])
		return c
	}
	copy(b[head:], f.SharedPayload())
	if h := &f.source.frame.headers; !f.IsGSO() {
		finish(b[head-(h.Payload-h.Transport):], h.ChecksumOffset(), h.Protocol == UDP)
	}
	return c
}

func (f *Frame) storeRest() {
	f.takeBuffer(f.whole(f.pool))
	f.rest = 0
	if f.source != nil {
		f.leaveSource()
	}
	if f.headers.Encap != NoTPP {
		f.Parse() // the TPP's view must point into the new buffer
	}
}
