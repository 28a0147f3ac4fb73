package tpp

// An Address names a word of switch memory.
type Address uint16

// An Opcode says what an instruction does. Below, X is the switch word at the
// instruction's address, and a and b are its operands in packet memory.
type Opcode uint8

// The opcodes.
const (
	OpLoad         Opcode = 1 // a = X
	OpStore        Opcode = 2 // X = a
	OpPush         Opcode = 3 // memory[SP] = X; SP += 1
	OpPop          Opcode = 4 // SP -= 1; X = memory[SP]
	OpCStore       Opcode = 5 // if X == a, X = b; then a = X; stop unless it stored
	OpCExecMask    Opcode = 6 // stop unless X & a == b
	OpCExec        Opcode = 7 // stop unless X == a
	OpLoadIndirect Opcode = 8 // a = the switch word whose address is in b
)

// Writes reports whether the opcode can change switch memory.
func (op Opcode) Writes() bool { return op == OpStore || op == OpPop || op == OpCStore }

// An Operand names a word of packet memory.
//
//	bit  5          4 3 2 1 0
//	     absolute   n
type Operand uint8

const (
	operandAbsolute Operand = 0x20
	operandMask     Operand = 0x3f
)

// MaxOperand is the largest n in [Packet:Hop[n]] and [Packet:Word[n]].
const MaxOperand = 31

// Hop returns the operand [Packet:Hop[n]]: word n of the current hop's record.
// Only the low five bits of n count.
func Hop(n uint8) Operand { return Operand(n & MaxOperand) }

// Word returns the operand [Packet:Word[n]]: word n at every hop. Only the low
// five bits of n count.
func Word(n uint8) Operand { return operandAbsolute | Operand(n&MaxOperand) }

// Absolute reports whether the operand names the same word at every hop.
func (o Operand) Absolute() bool { return o&operandAbsolute != 0 }

// Offset returns the operand's n.
func (o Operand) Offset() int { return int(o & MaxOperand) }

// Index returns the word of packet memory that the operand names at a hop.
func (o Operand) Index(hop, hopSize int) int {
	if o.Absolute() {
		return o.Offset()
	}
	return hop*hopSize + o.Offset()
}

// An Instruction is one step of a TPP. On the wire it is 32 bits:
//
//	31    28 27                 12 11     6 5      0
//	 opcode        address            a        b
type Instruction struct {
	Op      Opcode
	Address Address
	A, B    Operand
}

func decodeInstruction(w uint32) Instruction {
	return Instruction{
		Op:      Opcode(w >> 28),
		Address: Address(w >> 12),
		A:       Operand(w>>6) & operandMask,
		B:       Operand(w) & operandMask,
	}
}

func (in Instruction) encode() uint32 {
	return uint32(in.Op)<<28 | uint32(in.Address)<<12 | uint32(in.A&operandMask)<<6 | uint32(in.B&operandMask)
}

func (op Opcode) valid() bool { return op >= OpLoad && op <= OpLoadIndirect }

// conditional reports whether the opcode can stop the program.
func (op Opcode) conditional() bool { return op == OpCStore || op == OpCExecMask || op == OpCExec }

// records reports whether the opcode copies a switch word into packet memory.
func (op Opcode) records() bool {
	return op == OpLoad || op == OpPush || op == OpCStore || op == OpLoadIndirect
}

// operands returns those of A and B that the opcode uses.
func (in Instruction) operands() []Operand {
	switch in.Op {
	case OpLoad, OpStore, OpCExec:
		return []Operand{in.A}
	case OpCStore, OpCExecMask, OpLoadIndirect:
		return []Operand{in.A, in.B}
	}
	return nil
}

// An Access is what an instruction may do to switch memory.
type Access struct {
	Address     Address // meaningless if Indirect
	Read, Write bool
	Indirect    bool // the address comes from packet memory, so it may be any
}

// Access returns what the instruction may do to switch memory. It does not
// allocate, so a policy can be checked on every packet, through a [View].
func (in Instruction) Access() Access {
	switch in.Op {
	case OpLoadIndirect:
		return Access{Read: true, Indirect: true}
	case OpStore, OpPop:
		return Access{Address: in.Address, Write: true}
	}
	return Access{Address: in.Address, Read: in.Op.valid(), Write: in.Op.Writes()}
}
