package netsight

import (
	"encoding/binary"
	"fmt"
	"io"
	"sync"

	"github.com/tppnet/tppnet/internal/atomicfile"
)

// A Shark is netshark: a [Sink] that writes the packets whose path matches a
// pattern as pcapng, wherever in the network they were. It is safe for concurrent use.
//
// Each packet is [History.Head], with [History.Trace] as its comment and the
// network's clock as its time. Nothing is buffered, and the output is a whole file
// after every call, so there is nothing to close. If a write to a file falls short,
// the file is cut back to its last whole packet and the shark stops.
type Shark struct {
	pattern *Pattern

	mu      sync.Mutex
	out     io.Writer
	written int64
	blocks  []byte // not yet written
	packets uint64
	err     error
}

// The parts of pcapng that a Shark writes.
const (
	sectionBlock   = 0x0a0d0d0a
	interfaceBlock = 1
	packetBlock    = 6
	fillerBlock    = 0x80007470 // a type for local use, which readers pass over
	emptyBlockLen  = 12

	byteOrderMagic = 0x1a2b3c4d
	ethernet       = 1

	commentOption     = 1
	nameOption        = 2
	applicationOption = 4
	resolutionOption  = 9
)

// page is the unit in which the kernel may cut short a write, when it kills the
// writer. No block that is shorter crosses from one page to the next.
const page = 4096

var le = binary.LittleEndian

// NewShark writes the file's header to w. A nil pattern matches every packet.
func NewShark(w io.Writer, pattern *Pattern) (*Shark, error) {
	s := &Shark{out: w, pattern: pattern}
	const version, unknownLength, nanoseconds = 1, ^uint64(0), "\x09"
	section := le.AppendUint64(le.AppendUint32(le.AppendUint32(nil, byteOrderMagic), version), unknownLength)
	s.block(sectionBlock, option(section, applicationOption, "tppnet netshark"))
	device := le.AppendUint32(le.AppendUint32(nil, ethernet), 0)
	s.block(interfaceBlock, option(option(device, nameOption, "netsight"), resolutionOption, nanoseconds))
	if err := s.flush(); err != nil {
		return nil, err
	}
	return s, nil
}

// Add implements [Sink].
func (s *Shark) Add(histories ...History) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err != nil {
		return s.err
	}
	matched := uint64(0)
	var body []byte
	for _, h := range histories {
		if !s.pattern.Match(h) {
			continue
		}
		body = body[:0]
		for _, field := range [...]uint32{0, uint32(h.Time >> 32), uint32(h.Time), uint32(len(h.Head)), uint32(max(h.Length, len(h.Head)))} {
			body = le.AppendUint32(body, field)
		}
		body = option(padded(append(body, h.Head...)), commentOption, h.Trace())
		s.block(packetBlock, body)
		matched++
	}
	if s.err = s.flush(); s.err == nil {
		s.packets += matched
	}
	return s.err
}

// Packets returns how many packets have been written.
func (s *Shark) Packets() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.packets
}

func padded(b []byte) []byte { return append(b, make([]byte, -len(b)&3)...) }

func option(b []byte, code uint16, value string) []byte {
	value = value[:min(len(value), 0xffff)]
	return padded(append(le.AppendUint16(le.AppendUint16(b, code), uint16(len(value))), value...))
}

// block adds a block whose body ends in options. It leaves at the end of a page
// either nothing or room for a filler.
func (s *Shark) block(kind uint32, body []byte) {
	frame := func(kind uint32, body []byte) {
		size := uint32(emptyBlockLen + len(body))
		s.blocks = le.AppendUint32(append(le.AppendUint32(le.AppendUint32(s.blocks, kind), size), body...), size)
	}
	body = le.AppendUint32(body, 0) // the end of the options
	size, room := emptyBlockLen+len(body), page-int((s.written+int64(len(s.blocks)))%page)
	if size != room && size+emptyBlockLen > room && emptyBlockLen <= room && room < page {
		frame(fillerBlock, make([]byte, room-emptyBlockLen))
	}
	frame(kind, body)
}

func (s *Shark) flush() error {
	if len(s.blocks) == 0 {
		return nil
	}
	if err := atomicfile.Append(s.out, s.blocks); err != nil {
		return fmt.Errorf("netshark: %w", err)
	}
	s.written, s.blocks = s.written+int64(len(s.blocks)), s.blocks[:0]
	return nil
}
