package packet

// A smallFrame has its buffer beside it, where [Frame.prefetch] looks.
type smallFrame struct {
	Frame
	room [headroom + smallLen + Tailroom]byte
}

// A slab makes small frames, many at a time, so that a large network's lie in huge
// pages. Otherwise nearly every hop misses the processor's address cache.
type slab struct {
	spare []smallFrame
	made  int
}

// A fullFrame is a smallFrame for the longest packet of an ordinary link.
type fullFrame struct {
	Frame
	room [headroom + FullLen + Tailroom]byte
}

// Keep makes the pool keep n more frames of an ordinary link's size, and has their
// memory mapped now. On a virtual machine, the first use of a page can cost more than
// forwarding the two frames in it.
func (p *Pool) Keep(n int) {
	frames := make([]fullFrame, n)
	preferHugePages(frames)
	p.free[fullClass].kept += n
	for i := range frames {
		f := &frames[i]
		f.pool, f.class, f.buf = p, fullClass, f.room[:]
		f.room[len(f.room)-1] = 0
		f.recycle()
	}
}

func (s *slab) take() *smallFrame {
	const least, most = 64, 1 << 15
	if len(s.spare) == 0 {
		s.spare = make([]smallFrame, min(max(3*s.made, least), most))
		s.made += len(s.spare)
		preferHugePages(s.spare)
	}
	f := &s.spare[0]
	s.spare = s.spare[1:]
	return f
}
