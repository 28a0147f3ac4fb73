package packet

import "time"

// A Frame is an Ethernet frame in a pooled buffer, with its parsed headers.
//
// Its fields are all unexported so that a public package can declare an opaque
// type with the same layout.
type Frame struct {
	// What every hop reads comes first.
	next       *Frame // in a List or a pool
	start, end int32
	// rest counts the bytes behind end, which are not in buf; see rest.go.
	rest    int32
	restAt  uint16 // where in source's payload they start
	class   uint8
	held    bool
	meta    Meta
	buf     []byte
	headers Headers
	pool    *Pool
	source  *source
}

// A HostID names one of a network's hosts. IDs count from 1, and are never used again.
type HostID uint32

// Meta is what is known of a frame beside its bytes.
type Meta struct {
	// Due is when the frame reaches the place that it is travelling to.
	Due Time
	// Lag is how much later than the model asks the frame has been handled at
	// the nodes behind it.
	Lag time.Duration
	// PathDelay is the sum of the configured delays of the links behind it.
	PathDelay time.Duration
	// Sender is the host that last put the frame on a link, or zero if a switch made it.
	Sender HostID
	// SegmentSize is the payload of each packet in a GSO frame, and zero in
	// a single frame.
	SegmentSize uint16
	// Crossings counts the links between switches that the frame has taken.
	Crossings uint16
	// Tree names the spanning tree along which bridges flood the frame. It is zero
	// until the frame has reached one.
	Tree uint16
	// ChecksumOK says that the transport checksum was computed here and that nothing
	// has damaged the frame since, so it can be merged without a check.
	ChecksumOK bool
}

// Bytes returns the frame, valid until it is changed in length or released. The first
// call may move it, and its TPP must then be sealed.
// [Tailroom] bytes of capacity follow it.
func (f *Frame) Bytes() []byte {
	if f.rest != 0 {
		f.storeRest()
	}
	return f.Head()
}

// Head returns the start of the frame, with all the headers that the parser knows.
// Unlike [Frame.Bytes], it never copies, but its transport checksum may be unfinished.
func (f *Frame) Head() []byte { return f.buf[f.start:f.end] }

// takeBuffer makes g's bytes the frame's, and releases g with the frame's old buffer.
func (f *Frame) takeBuffer(g *Frame) {
	f.buf, g.buf = g.buf, f.buf
	f.class, g.class = g.class, f.class
	f.start, f.end = g.start, g.end
	g.Release()
}

// Len returns the length of the frame as it is held.
func (f *Frame) Len() int { return int(f.end - f.start + f.rest) }

// Meta returns the frame's metadata, to read or change.
func (f *Frame) Meta() *Meta { return &f.meta }

// Headers returns the frame's headers, to read. The methods that rewrite a
// frame keep them up to date.
func (f *Frame) Headers() *Headers { return &f.headers }

// Pool returns the pool that the frame came from.
func (f *Frame) Pool() *Pool { return f.pool }

// IsGSO reports whether this is a GSO frame.
func (f *Frame) IsGSO() bool { return f.meta.SegmentSize != 0 }

// Count returns how many packets and bytes the frame is on a wire. For a
// GSO frame that is the sum over its segments.
func (f *Frame) Count() (packets, bytes int) {
	if !f.IsGSO() {
		return 1, f.Len()
	}
	h, size := &f.headers, int(f.meta.SegmentSize)
	packets = (h.End - h.Payload + size - 1) / size
	return packets, f.Len() + (packets-1)*h.Payload
}

// Payload returns what follows the TCP or UDP header, or nil without one.
func (f *Frame) Payload() []byte {
	if !f.headers.HasPorts {
		return nil
	}
	return f.Bytes()[f.headers.Payload:f.headers.End]
}

// Clone returns an independent copy of the frame.
func (f *Frame) Clone() *Frame { return f.CloneTo(f.pool) }

// CloneTo is [Frame.Clone] into another pool.
func (f *Frame) CloneTo(p *Pool) *Frame {
	var c *Frame
	if f.source != nil {
		c = f.whole(p)
	} else {
		c = p.GetPadded(len(f.Head()), int(f.rest))
		copy(c.Head(), f.Head())
	}
	c.meta, c.headers = f.meta, f.headers
	if c.headers.Encap != NoTPP {
		c.Parse() // the TPP's view must point into the copy
	}
	return c
}

// Trim drops bytes from both ends of an unparsed frame from [Pool.Get].
func (f *Frame) Trim(front, back int) { f.start, f.end = f.start+int32(front), f.end-int32(back) }

// open makes a gap of n bytes at an offset, moving the bytes before it. The
// frame must stay within MaxLen.
func (f *Frame) open(at, n int) {
	head := f.Head()
	if int(f.start) < n {
		g := f.pool.Get(len(head) + n)
		copy(g.Head(), head[:at])
		copy(g.Head()[at+n:], head[at:])
		f.takeBuffer(g)
		return
	}
	f.start -= int32(n)
	copy(f.Head(), head[:at])
}

// cut removes n bytes at an offset.
func (f *Frame) cut(at, n int) {
	head := f.Head()
	copy(head[n:], head[:at])
	f.start += int32(n)
}
