package packet

import (
	"unsafe"

	"github.com/tppnet/tppnet/internal/prefetch"
)

// prefetch starts to load a frame and, if it is a [smallFrame] or a [fullFrame], its headers.
func (f *Frame) prefetch() {
	const room = unsafe.Offsetof(smallFrame{}.room)
	prefetch.Lines(f, int(room/prefetch.LineSize))
	prefetch.LinesAt(f, room+headroom, 1)
}

// PrefetchSecond starts to load the frame after the first.
func (l *List) PrefetchSecond() {
	if l.head != nil {
		l.head.next.prefetch()
	}
}

// PrefetchLast starts to load what a push touches of the last frame.
func (l *List) PrefetchLast() { prefetch.Lines(l.tail, 1) }

// A Prefetcher loads the first frames of several lists side by side. Within one list,
// each frame has to wait for the one that points to it.
type Prefetcher struct{ fronts []*Frame }

// Add starts on a list.
func (p *Prefetcher) Add(l *List) {
	if l.head != nil {
		l.head.prefetch()
		p.fronts = append(p.fronts, l.head)
	}
}

// Run goes down the lists as far as their frames are due, and forgets them.
func (p *Prefetcher) Run(due Time) {
	const deepest = 8
	for depth := 0; depth < deepest && len(p.fronts) > 1; depth++ {
		left := p.fronts[:0]
		for _, f := range p.fronts {
			if f.next != nil && f.meta.Due <= due {
				f.next.prefetch()
				left = append(left, f.next)
			}
		}
		p.fronts = left
	}
	p.fronts = p.fronts[:0]
}
