package tpp

import (
	"errors"
	"fmt"
)

// ErrLower is wrapped by the errors of [Lower] and [LowerHop].
var ErrLower = errors.New("cannot lower PUSH and POP")

// Lower returns a copy of p with LOAD for PUSH and STORE for POP. On the rest of
// its path the copy does what p does, for as long as p's stack stays within
// packet memory, except that it leaves the stack pointer alone.
//
// That takes a stack that grows by the same number of words at every hop, which
// becomes the hop size. For other programs, see [LowerHop].
func Lower(p *Program) (*Program, error) {
	q, f := p.Clone(), footprintOf(p.Instructions)
	switch {
	case f.growth < 0:
		return nil, fmt.Errorf("%w: the stack shrinks at every hop, and hop records only go forward", ErrLower)
	case f.growth > 0 && f.hopWords > 0 && f.growth != int(p.HopSize):
		return nil, fmt.Errorf("%w: the stack grows by %d words a hop, but the hop size is %d", ErrLower, f.growth, p.HopSize)
	case f.growth > 0:
		q.HopSize = uint8(f.growth)
	}
	sp := int(p.SP)
	for i, in := range p.Instructions {
		if in.Op.conditional() && sp != int(p.SP)+f.growth {
			return nil, fmt.Errorf("%w: the stack's growth depends on the result of instruction %d", ErrLower, i+1)
		}
		w, next, ok := stackStep(in.Op, sp)
		if !ok {
			continue
		}
		n, operand := w-int(p.Hop)*f.growth, Hop
		if f.growth == 0 {
			operand = Word
		}
		if n < 0 || n > MaxOperand {
			return nil, errOutOfReach(i, w)
		}
		q.Instructions[i], sp = in.lowered(operand(uint8(n))), next
	}
	return q, nil
}

// LowerHop is like [Lower] for the next hop only, as a switch would do it on
// parsing the TPP. It handles conditionals, and stacks that shrink or overflow,
// and fails only if no operand can name a word.
func LowerHop(p *Program) (*Program, error) {
	q, sp := p.Clone(), int(p.SP)
	if f := footprintOf(p.Instructions); f.hopWords == 0 && f.growth > 0 {
		q.HopSize = uint8(f.growth)
	}
	record := int(q.Hop) * int(q.HopSize)
	for i, in := range p.Instructions {
		w, next, ok := stackStep(in.Op, sp)
		if !ok {
			continue
		}
		if w >= 0 && w < len(p.Memory) {
			sp = next
		} else {
			w = max(len(p.Memory), record) // any word past the end overflows alike
		}
		switch {
		case w >= record && w-record <= MaxOperand:
			q.Instructions[i] = in.lowered(Hop(uint8(w - record)))
		case w <= MaxOperand:
			q.Instructions[i] = in.lowered(Word(uint8(w)))
		default:
			return nil, errOutOfReach(i, w)
		}
	}
	return q, nil
}

func errOutOfReach(i, w int) error {
	return fmt.Errorf("%w: no operand reaches word %d for instruction %d", ErrLower, w, i+1)
}

// stackStep returns the word that a PUSH or POP uses and the stack pointer
// after it, provided that the word exists. For other opcodes it returns false.
func stackStep(op Opcode, sp int) (word, next int, ok bool) {
	switch op {
	case OpPush:
		return sp, sp + 1, true
	case OpPop:
		return sp - 1, sp - 1, true
	}
	return 0, sp, false
}

func (in Instruction) lowered(o Operand) Instruction {
	if in.Op == OpPush {
		return Instruction{Op: OpLoad, Address: in.Address, A: o}
	}
	return Instruction{Op: OpStore, Address: in.Address, A: o}
}
