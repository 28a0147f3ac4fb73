package packet

import "iter"

// A List is a FIFO of frames that needs no memory of its own. It owns the
// frames in it. The zero List is empty.
type List struct {
	head, tail     *Frame
	frames, length int
}

// Len returns the number of frames.
func (l *List) Len() int { return l.frames }

// Bytes returns the frames' lengths added up.
func (l *List) Bytes() int { return l.length }

// Front returns the first frame without removing it, or nil.
func (l *List) Front() *Frame { return l.head }

// Push appends f, whose length must not change while it is in the list.
func (l *List) Push(f *Frame) {
	if l.tail == nil {
		l.head = f
	} else {
		l.tail.next = f
	}
	l.tail = f
	l.frames++
	l.length += f.Len()
}

// Append moves all of another list's frames to the end.
func (l *List) Append(from *List) {
	switch {
	case from.head == nil:
		return
	case l.head == nil:
		l.head = from.head
	default:
		l.tail.next = from.head
	}
	l.tail, l.frames, l.length = from.tail, l.frames+from.frames, l.length+from.length
	*from = List{}
}

// Insert puts f behind the last frame that is due no later, in a list that is
// in order of [Meta.Due].
func (l *List) Insert(f *Frame) {
	if l.tail == nil || l.tail.meta.Due <= f.meta.Due {
		l.Push(f)
		return
	}
	link := &l.head
	for (*link).meta.Due <= f.meta.Due {
		link = &(*link).next
	}
	f.next, *link = *link, f
	l.frames++
	l.length += f.Len()
}

// Pop removes and returns the first frame, or nil.
func (l *List) Pop() *Frame {
	f := l.head
	if f == nil {
		return nil
	}
	if l.head, f.next = f.next, nil; l.head == nil {
		l.tail = nil
	}
	l.frames--
	l.length -= f.Len()
	return f
}

// All yields the frames in order, and leaves them in the list.
func (l *List) All() iter.Seq[*Frame] {
	return func(yield func(*Frame) bool) {
		for f := l.head; f != nil && yield(f); f = f.next {
		}
	}
}

// Packets returns how many packets the frames stand for. It walks the list.
func (l *List) Packets() (n uint64) {
	for f := range l.All() {
		packets, _ := f.Count()
		n += uint64(packets)
	}
	return n
}
