package dataplane

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/tppnet/tppnet/emu/internal/fabric"
	"github.com/tppnet/tppnet/internal/packet"
)

const (
	sendBatch = 128
	// Frames for a host go before the end of the pass once they are so many bytes.
	deliverBytes = 1 << 18
	// So much is sent to a switch before it is read, to fit any socket's buffer.
	crossFrames, crossBytes = 64, 1 << 17
)

// A refusal is a frame that could not be handed to a host.
type refusal struct {
	host  *fabric.Host
	frame *packet.Frame
}

// A sender is a worker's buffers for sendmmsg. A message is one frame, or a run
// of TCP segments gathered into a GSO frame.
type sender struct {
	messages [sendBatch]mmsghdr
	vnet     [sendBatch]vnetHeader
	frames   [sendBatch]packet.List // what each message is made of
	iov      [2 * sendBatch]unix.Iovec

	count, iovs int
}

func (s *sender) full() bool { return s.count == sendBatch || s.iovs+4 > len(s.iov) }

// begin starts a message with a frame and the bytes to send for it.
func (s *sender) begin(f *packet.Frame, b []byte) {
	s.vnet[s.count].describe(f)
	s.iov[s.iovs], s.iov[s.iovs+1] = iovec(s.vnet[s.count].bytes()), iovec(b)
	s.messages[s.count].Iov = &s.iov[s.iovs]
	s.messages[s.count].SetIovlen(2)
	s.frames[s.count].Push(f)
	s.count++
	s.iovs += 2
}

// beginRun starts a message with a train or a TCP segment, and adds those at the front of the list
// that continue it. The host's TCP then handles them in one go, as it would after a
// network card's receive offload, and never needs their checksums.
func (s *sender) beginRun(first *packet.Frame, frames *packet.List) {
	payload := first.SharedPayload()
	s.begin(first, first.Head()[:first.Headers().Payload])
	s.extend(payload)
	i, last, following := s.count-1, first, 0
	for s.iovs < len(s.iov) && frames.Len() > 0 && frames.Front().Continues(first, last) {
		last = frames.Pop()
		s.frames[i].Push(last)
		payload = last.SharedPayload()
		s.extend(payload)
		following += len(payload)
	}
	if last != first {
		first.MergeHeader(last, following)
		s.vnet[i].describe(first)
	}
}

// extend adds bytes to the last message.
func (s *sender) extend(b []byte) {
	last := &s.iov[s.iovs-1]
	if uintptr(unsafe.Pointer(last.Base))+uintptr(last.Len) == uintptr(unsafe.Pointer(&b[0])) {
		last.SetLen(int(last.Len) + len(b))
		return
	}
	s.iov[s.iovs] = iovec(b)
	s.iovs++
	s.messages[s.count-1].Iovlen++
}

// flush sends the messages and releases their frames. It returns how many
// messages the kernel took.
func (w *worker) flush(p *Port) (sent int) {
	s := &w.sender
	for at := 0; at < s.count; {
		n, errno := mmsg(unix.SYS_SENDMMSG, p.fd, s.messages[at:s.count])
		if errno == 0 {
			at, sent = at+n, sent+n
			continue
		}
		for refused := &s.frames[at]; refused.Len() > 0; {
			if p.host != nil {
				w.refused = append(w.refused, refusal{p.host, refused.Pop()})
			} else {
				p.end.Refused(refused.Pop())
			}
		}
		at++
	}
	var now packet.Time
	if p.host != nil {
		now = w.fabric.Now()
	}
	for i := range s.count {
		for f := s.frames[i].Pop(); f != nil; f = s.frames[i].Pop() {
			if p.host != nil {
				w.noteDelivery(now, f)
			}
			f.Release()
		}
	}
	s.count, s.iovs = 0, 0
	return sent
}

// noteDelivery records how late a frame's packets have reached their host.
func (w *worker) noteDelivery(now packet.Time, f *packet.Frame) {
	packets, _ := f.Count()
	meta := f.Meta()
	w.pass.packets += packets
	w.stall.noteDue(meta.Due)
	if !f.IsTrain() {
		w.late.Add(meta.PathDelay, now-meta.Due+meta.Lag, uint64(packets))
		return
	}
	for _, due := range f.Dues() {
		w.late.Add(meta.PathDelay, now-due+meta.Lag, 1)
	}
}

// deliver sends a host the frames that have gathered for it.
func (w *worker) deliver(p *Port) {
	for frames := &p.delivery; frames.Len() > 0; {
		for frames.Len() > 0 && !w.sender.full() {
			f := frames.Pop()
			if next := frames.Front(); f.IsTrain() || next != nil && !f.Headers().Tagged && next.Continues(f, f) {
				w.sender.beginRun(f, frames)
			} else {
				w.sender.begin(f, f.Bytes())
			}
		}
		w.flush(p)
	}
}

// carry takes an end's outbox to its peer. A veth delivers while the send is still
// in the kernel, so if the far port is this worker's too, it reads the frames back
// at once and the next switch is served in the same pass.
func (w *worker) carry(e *fabric.End) {
	near, far := w.byEnd[e], w.byEnd[e.Peer()]
	if near == nil || near.host != nil {
		w.handOver(e)
		return
	}
	for frames := e.Outbox(); frames.Len() > 0; {
		for limit := frames.Bytes() - crossBytes; frames.Len() > 0 && frames.Bytes() > limit && w.sender.count < crossFrames; {
			f := frames.Pop()
			w.sender.begin(f, withTrailer(f))
		}
		for pending := w.flush(near); far != nil && pending > 0; {
			// What a program in the switch's namespace has sent may come first.
			got := w.receive(far, far.fd, min(pending, receiveBatch))
			pending -= got.usable
			if got.frames == 0 {
				// The kernel has put the work off, or dropped the frames.
				_ = w.watch(far) // failing that, the next crossing collects them
				break
			}
		}
	}
}

// handOver copies an end's outbox to another worker. That is the way of a host's
// link, which has no veth between its two ends, if it was added after its nodes had
// been given to different workers.
func (w *worker) handOver(e *fabric.End) {
	frames, far := *e.Outbox(), e.Peer().Shard()
	*e.Outbox() = packet.List{}
	far.Post(func(packet.Time) {
		var copied packet.List
		for f := frames.Pop(); f != nil; f = frames.Pop() {
			e.Peer().Arrive(f.CloneTo(far.Pool()))
			copied.Push(f)
		}
		w.shard.Post(func(packet.Time) {
			for copied.Len() > 0 {
				copied.Pop().Release()
			}
		})
	})
}
