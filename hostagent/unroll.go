package hostagent

import (
	"fmt"
	"slices"

	"github.com/tppnet/tppnet/switch/tpp"
)

// unroll returns a step for each of so many hops. A step is what p does at one
// switch, as a program by itself: it has LOAD and STORE for PUSH and POP, absolute
// operands, and just the words that they name. It fails if a hop depends on what
// an earlier one did to the packet.
func unroll(p *tpp.Program, hops int) ([]*tpp.Program, error) {
	if hops > 1 && has(p, tpp.OpPop) && has(p, tpp.OpCExec, tpp.OpCExecMask, tpp.OpCStore) {
		return nil, fmt.Errorf("%w: what a POP takes depends on where a condition held; use STORE", ErrSplit)
	}
	steps := make([]*tpp.Program, hops)
	sp, setAt := int(p.SP), map[int]int{} // the last hop to write each word
	for hop := range steps {
		step := &tpp.Program{WordSize: p.WordSize}
		var words []int // p's word for each of the step's
		var problem string
		operand := func(w int, reads bool) tpp.Operand {
			last, set := setAt[w]
			inside := 0 <= w && w < len(p.Memory)
			if reads && set && last < hop {
				problem = fmt.Sprintf("uses at hop %d a word that hop %d wrote; give each hop its own, as in [Packet:Hop[0]]", hop, last)
			} else if reads && !set && !inside {
				problem = fmt.Sprintf("has no packet memory for hop %d; the path has %d hops, so assemble it for as many", hop, hops)
			}
			if !slices.Contains(words, w) {
				words, step.Memory = append(words, w), append(step.Memory, 0)
				if inside {
					step.Memory[len(words)-1] = p.Memory[w]
				}
			}
			return tpp.Word(uint8(slices.Index(words, w)))
		}
		for i, in := range p.Instructions {
			out, a := tpp.Instruction{Op: in.Op, Address: in.Address}, in.A.Index(hop, int(p.HopSize))
			switch in.Op {
			case tpp.OpPush:
				out.Op, a, sp = tpp.OpLoad, sp, sp+1
			case tpp.OpPop:
				out.Op, a, sp = tpp.OpStore, sp-1, sp-1
			case tpp.OpCStore, tpp.OpCExecMask, tpp.OpLoadIndirect:
				out.B = operand(in.B.Index(hop, int(p.HopSize)), true)
			}
			out.A = operand(a, out.Op != tpp.OpLoad && out.Op != tpp.OpLoadIndirect)
			if problem != "" {
				return nil, fmt.Errorf("%w: instruction %d, %v, %s", ErrSplit, i+1, in, problem)
			}
			if setsA(out.Op) {
				setAt[a] = hop
			}
			step.Instructions = append(step.Instructions, out)
		}
		steps[hop] = step
	}
	return steps, nil
}

// roll joins steps into one TPP with a record for each hop, or returns nil if
// they differ in more than their memory or do not fit.
func roll(steps []*tpp.Program) *tpp.Program {
	p := steps[0].Clone()
	p.HopSize = uint8(len(p.Memory))
	for _, step := range steps[1:] {
		if !slices.Equal(step.Instructions, p.Instructions) {
			return nil
		}
		p.Memory = append(p.Memory, step.Memory...)
	}
	for i := range p.Instructions {
		in := &p.Instructions[i]
		in.A, in.B = tpp.Hop(uint8(in.A.Offset())), tpp.Hop(uint8(in.B.Offset()))
	}
	if p.Validate() != nil {
		return nil
	}
	return p
}
