package packet

const (
	// headroom lets a small TPP or a VLAN tag go in without moving the payload.
	headroom = 128
	// Tailroom is how many spare bytes follow every frame.
	Tailroom = 32
	// MaxLen is the longest frame: a full IP packet with room for its link
	// headers and a TPP.
	MaxLen = 1<<16 + 2048
	// smallLen has room for the headers of a TCP segment.
	smallLen = 96
	// FullLen has room for a frame of an ordinary link, with a TPP.
	FullLen   = 1888
	fullClass = 2
	// idleBytes bounds what a pool keeps of each larger size once a burst has passed.
	idleBytes = 16 << 20
)

// With headroom and Tailroom, each of these fills one of Go's allocation sizes.
var classLens = [...]int{smallLen, 224, FullLen, 4448, 10080, 32608, MaxLen}

// A Pool recycles frames. The zero Pool is ready for use.
type Pool struct {
	free [len(classLens)]struct {
		top         *Frame
		count, kept int
	}
	sources *source // that are free
	live    int
	slab    slab
}

// Get returns a frame of n bytes, at most MaxLen, whose contents are undefined.
// Fill it, then call [Frame.Parse].
func (p *Pool) Get(n int) *Frame {
	class := 0
	for classLens[class] < n {
		class++
	}
	free := &p.free[class]
	f := free.top
	if f == nil {
		f = p.newFrame(class)
	} else {
		free.top, f.next = f.next, nil
		free.count--
	}
	f.start, f.end = headroom, int32(headroom+n)
	f.rest = 0
	f.meta = Meta{}
	f.held = true
	p.live++
	return f
}

func (p *Pool) newFrame(class int) *Frame {
	if class > 0 {
		return &Frame{pool: p, class: uint8(class), buf: make([]byte, headroom+classLens[class]+Tailroom)}
	}
	f := p.slab.take()
	f.pool, f.buf = p, f.room[:]
	return &f.Frame
}

// Copy returns a parsed frame with a copy of data, cut to MaxLen.
func (p *Pool) Copy(data []byte) *Frame {
	f := p.Get(min(len(data), MaxLen))
	copy(f.Bytes(), data)
	f.Parse()
	return f
}

// Live returns how many frames have been taken and not released.
func (p *Pool) Live() int { return p.live }

// Release gives the frame back to its pool.
func (f *Frame) Release() {
	if !f.held {
		panic("packet: frame released twice")
	}
	f.held = false
	f.pool.live--
	if f.source != nil {
		f.leaveSource()
	}
	f.recycle()
}

func (f *Frame) recycle() {
	free := &f.pool.free[f.class]
	if f.class > 0 && (free.count-free.kept)*len(f.buf) >= idleBytes {
		f.buf = nil // the frame may be part of a slab, which stays
		return
	}
	free.top, f.next = f, free.top
	free.count++
}
