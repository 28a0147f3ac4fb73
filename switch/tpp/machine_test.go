package tpp

import "math/rand/v2"

// A toySwitch is switch memory, with just enough of a machine to tell the
// decoder's and the analysis's tests what really happened.
type toySwitch map[Address]uint64

// step runs an instruction. It returns whether the program goes on, and the
// value that the instruction recorded, if any.
func (s toySwitch) step(p *Program, in Instruction) (goOn bool, recorded []uint64) {
	a, b := in.A.Index(int(p.Hop), int(p.HopSize)), in.B.Index(int(p.Hop), int(p.HopSize))
	switch in.Op {
	case OpPush:
		a, b = int(p.SP), 0
	case OpPop:
		a, b = int(p.SP)-1, 0
	case OpLoad, OpStore, OpCExec:
		b = 0
	}
	m := p.Memory
	if a < 0 || a >= len(m) || b >= len(m) {
		p.Flags |= Overflow
		return !in.Op.conditional(), nil
	}
	address := in.Address
	switch in.Op {
	case OpPush:
		p.SP++
	case OpPop:
		p.SP--
	case OpLoadIndirect:
		address = Address(m[b])
	}
	s[PacketHopNumber] = uint64(p.Hop)
	x, exists := s[address]
	if !exists {
		p.Flags |= Skipped
		return !in.Op.conditional(), nil
	}
	goOn = true
	switch in.Op {
	case OpStore, OpPop:
		s[address] = m[a]
		return true, nil
	case OpCExec:
		return x == m[a], nil
	case OpCExecMask:
		return x&m[a] == m[b], nil
	case OpCStore:
		if goOn = x == m[a]; goOn {
			x, s[address] = m[b], m[b]
		}
	}
	m[a] = x
	return goOn, []uint64{x}
}

// run executes a hop, and returns what each instruction that it reached recorded.
func (s toySwitch) run(p *Program) (outcome Outcome, recorded [][]uint64) {
	defer func() { p.Hop++ }()
	for _, in := range p.Instructions {
		goOn, values := s.step(p, in)
		if recorded = append(recorded, values); !goOn {
			return Stopped, recorded
		}
	}
	return Completed, recorded
}

var toyRegisters = []Address{StageRegister(1, 0), StageRegister(3, 0), StageRegister(3, 1), LinkAppSpecific0}

// Small values make conditions hold often.
func randomSwitch(r *rand.Rand) toySwitch {
	s := toySwitch{}
	for _, a := range toyRegisters {
		if r.IntN(20) > 0 {
			s[a] = r.Uint64N(3)
		}
	}
	return s
}

func randomProgram(r *rand.Rand) *Program {
	p := &Program{SP: uint8(r.IntN(6)), HopSize: uint8(r.IntN(4)), Memory: make([]uint64, r.IntN(24))}
	for i := range p.Memory {
		if p.Memory[i] = r.Uint64N(3); r.IntN(8) == 0 {
			p.Memory[i] = uint64(toyRegisters[r.IntN(len(toyRegisters))])
		}
	}
	operand := func() Operand { return Operand(r.IntN(3)) | operandAbsolute*Operand(r.IntN(2)) }
	for range 1 + r.IntN(MaxInstructions) {
		in := Instruction{Opcode(1 + r.IntN(11)), toyRegisters[r.IntN(len(toyRegisters))], operand(), operand()}
		if !in.Op.valid() {
			in.Op = OpPush
		}
		if !in.Op.Writes() && r.IntN(5) == 0 {
			in.Address = PacketHopNumber
		}
		p.Instructions = append(p.Instructions, in)
	}
	return p
}
