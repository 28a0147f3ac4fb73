package tpp

import (
	"encoding/binary"
	"fmt"
	"slices"
)

// A Program is a TPP as a plain value, before or after execution. Use a [View]
// to work on one in place.
type Program struct {
	WordSize     WordSize
	Flags        Flags
	Hop          uint8 // how many switches have executed it
	SP           uint8 // the stack pointer, in words
	HopSize      uint8 // the words in one hop's record
	Handle       Handle
	InnerType    uint16 // the ethertype of the encapsulated packet; 0 for none
	Instructions []Instruction
	Memory       []uint64 // packet memory, one element a word
}

// Size returns the program's length on the wire, in bytes.
func (p *Program) Size() int {
	return HeaderSize + len(p.Instructions)*InstructionSize + len(p.Memory)*p.WordSize.Bytes()
}

// Clone returns a copy that shares no memory with p.
func (p *Program) Clone() *Program {
	q := *p
	q.Instructions = slices.Clone(p.Instructions)
	q.Memory = slices.Clone(p.Memory)
	return &q
}

// Validate reports why the program cannot be put on the wire, if it cannot. The
// error wraps [ErrVersion], [ErrLength], [ErrOpcode] or [ErrRange].
func (p *Program) Validate() error {
	switch {
	case p.WordSize > Word64:
		return fmt.Errorf("%w: word size %d is none of Word16, Word32 and Word64", ErrVersion, p.WordSize)
	case len(p.Instructions) > MaxInstructions:
		return fmt.Errorf("%w: %d instructions, and at most %d fit", ErrLength, len(p.Instructions), MaxInstructions)
	case len(p.Memory) > MaxWords:
		return fmt.Errorf("%w: %d words of packet memory, and at most %d fit", ErrLength, len(p.Memory), MaxWords)
	case p.Size() > MaxSize:
		return fmt.Errorf("%w: %d bytes, and at most %d fit", ErrLength, p.Size(), MaxSize)
	}
	for i, in := range p.Instructions {
		if !in.Op.valid() {
			return fmt.Errorf("%w: %d, in instruction %d", ErrOpcode, in.Op, i+1)
		}
		if in.A > operandMask || in.B > operandMask {
			return fmt.Errorf("%w: instruction %d has an operand that neither Hop nor Word made", ErrRange, i+1)
		}
	}
	for i, w := range p.Memory {
		if w > p.WordSize.Max() {
			return fmt.Errorf("%w: word %d holds %d, which needs more than %d bits", ErrRange, i, w, p.WordSize.bits())
		}
	}
	return nil
}

// MarshalBinary returns the program's wire form, with its checksum.
func (p *Program) MarshalBinary() ([]byte, error) { return p.AppendBinary(nil) }

// AppendBinary appends the program's wire form to b. It allocates only if b is
// short of room. After an error it returns b unchanged.
func (p *Program) AppendBinary(b []byte) ([]byte, error) {
	if err := p.Validate(); err != nil {
		return b, err
	}
	start, size := len(b), p.Size()
	b = slices.Grow(b, size)[:start+size]
	v := View{b[start:]}
	v.b[0] = version<<6 | byte(p.WordSize)<<4 | byte(len(p.Instructions))
	v.b[offWords] = byte(len(p.Memory))
	v.b[offHopSize] = p.HopSize
	v.SetFlags(p.Flags)
	v.SetHop(p.Hop)
	v.SetSP(p.SP)
	v.SetHandle(p.Handle)
	v.SetInnerType(p.InnerType)
	for i, in := range p.Instructions {
		binary.BigEndian.PutUint32(v.b[HeaderSize+i*InstructionSize:], in.encode())
	}
	for i, w := range p.Memory {
		v.SetWord(i, w)
	}
	v.UpdateChecksum()
	return b, nil
}

// UnmarshalBinary replaces p by the TPP at the start of b, and ignores whatever
// follows it. It fails as [Parse] does, and then leaves p unchanged.
func (p *Program) UnmarshalBinary(b []byte) error {
	v, err := Parse(b)
	if err != nil {
		return err
	}
	*p = *v.Program()
	return nil
}

// Program returns a copy of the TPP that shares no memory with the view.
func (v View) Program() *Program {
	p := &Program{
		WordSize:  v.WordSize(),
		Flags:     v.Flags(),
		Hop:       v.Hop(),
		SP:        v.SP(),
		HopSize:   v.HopSize(),
		Handle:    v.Handle(),
		InnerType: v.InnerType(),
	}
	p.Instructions = slices.Grow(p.Instructions, v.NumInstructions())
	for i := range v.NumInstructions() {
		p.Instructions = append(p.Instructions, v.Instruction(i))
	}
	p.Memory = slices.Grow(p.Memory, v.NumWords())
	for i := range v.NumWords() {
		p.Memory = append(p.Memory, v.Word(i))
	}
	return p
}

func (w WordSize) bits() int { return 8 * w.Bytes() }
