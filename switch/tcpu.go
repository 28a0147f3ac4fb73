package tppswitch

import (
	"math"

	"github.com/tppnet/tppnet/internal/packet"
	"github.com/tppnet/tppnet/switch/tpp"
)

// A tcpu is the state of one execution. The TPP's header is written only at the
// end, so instructions that read it see it as it arrived.
type tcpu struct {
	t        *transit
	memory   []byte
	size     tpp.WordSize
	words    int
	record   int // the word at which this hop's record starts
	sp       int
	flags    tpp.Flags
	mayWrite bool
}

// execute runs the packet's TPP, unless it is Done or has run here already. It
// reports whether the program ran and no condition stopped it.
func (t *transit) execute(mayWrite bool) (completed bool) {
	h := t.frame.Headers()
	v := h.TPP
	if t.ran || h.Encap == packet.NoTPP || v.Flags()&tpp.Done != 0 {
		return false
	}
	t.ran = true
	var c tcpu
	c.start(t, mayWrite)
	completed = true
	for i := 0; i < v.NumInstructions() && completed; i++ {
		completed = c.step(v.Instruction(i))
	}
	v.SetFlags(c.flags)
	v.SetSP(uint8(c.sp))
	if hop := v.Hop(); hop < math.MaxUint8 {
		v.SetHop(hop + 1)
	}
	t.frame.SealTPP()
	t.s.tpps++
	if t.s.draft.touched {
		t.s.installDraft()
	}
	return completed
}

func (c *tcpu) start(t *transit, mayWrite bool) {
	v := t.frame.Headers().TPP
	c.t, c.mayWrite = t, mayWrite
	c.memory, c.size, c.words = v.Bytes()[tpp.HeaderSize+v.NumInstructions()*tpp.InstructionSize:], v.WordSize(), v.NumWords()
	c.record, c.sp, c.flags = int(v.Hop())*int(v.HopSize()), int(v.SP()), v.Flags()
}

// step executes an instruction and reports whether the program goes on. Of the
// reasons why one cannot run, Overflow is found first, then Skipped, then Denied.
func (c *tcpu) step(in tpp.Instruction) bool {
	switch in.Op {
	case tpp.OpPush:
		if c.inRange(c.sp) {
			c.load(in.Address, c.sp)
			c.sp++
		}
		return true
	case tpp.OpPop:
		if c.inRange(c.sp - 1) {
			c.sp--
			c.store(in.Address, c.get(c.sp))
		}
		return true
	}
	a, b := c.index(in.A), c.index(in.B)
	switch in.Op {
	case tpp.OpLoad:
		if c.inRange(a) {
			c.load(in.Address, a)
		}
	case tpp.OpStore:
		if c.inRange(a) {
			c.store(in.Address, c.get(a))
		}
	case tpp.OpLoadIndirect:
		if !c.inRange(max(a, b)) {
			break
		}
		if address := c.get(b); address <= math.MaxUint16 {
			c.load(tpp.Address(address), a)
		} else {
			c.flags |= tpp.Skipped
		}
	case tpp.OpCExec:
		return c.inRange(a) && c.test(in.Address, math.MaxUint64, c.get(a))
	case tpp.OpCExecMask:
		return c.inRange(max(a, b)) && c.test(in.Address, c.get(a), c.get(b))
	case tpp.OpCStore:
		return c.inRange(max(a, b)) && c.compareAndStore(in.Address, a, b)
	}
	return true
}

func (c *tcpu) index(o tpp.Operand) int {
	if o.Absolute() {
		return o.Offset()
	}
	return c.record + o.Offset()
}

func (c *tcpu) inRange(i int) bool {
	if uint(i) < uint(c.words) {
		return true
	}
	c.flags |= tpp.Overflow
	return false
}

func (c *tcpu) get(i int) uint64 {
	switch c.size {
	case tpp.Word16:
		return uint64(be.Uint16(c.memory[2*i:]))
	case tpp.Word32:
		return uint64(be.Uint32(c.memory[4*i:]))
	}
	return be.Uint64(c.memory[8*i:])
}

// read returns a switch word as it reads in the TPP's word size.
func (c *tcpu) read(a tpp.Address) (uint64, bool) {
	w, at := c.t.resolve(a)
	if w == nil {
		c.flags |= tpp.Skipped
		return 0, false
	}
	return w.kind.Narrow(w.read(c.t, at), c.size), true
}

func (c *tcpu) load(a tpp.Address, i int) {
	switch x, ok := c.read(a); {
	case !ok:
	case c.size == tpp.Word16:
		be.PutUint16(c.memory[2*i:], uint16(x))
	case c.size == tpp.Word32:
		be.PutUint32(c.memory[4*i:], uint32(x))
	default:
		be.PutUint64(c.memory[8*i:], x)
	}
}

func (c *tcpu) test(a tpp.Address, mask, want uint64) bool {
	x, ok := c.read(a)
	return ok && x&mask == want
}

// target returns the word at an address if the TPP may write it, or else nil.
func (c *tcpu) target(a tpp.Address) (*word, place) {
	w, at := c.t.resolve(a)
	switch {
	case w == nil:
		c.flags |= tpp.Skipped
	case w.write == nil || !c.mayWrite:
		c.flags |= tpp.Denied
	default:
		return w, at
	}
	return nil, at
}

func (c *tcpu) store(a tpp.Address, x uint64) bool {
	w, at := c.target(a)
	if w == nil {
		return false
	}
	if !w.write(c.t, at, x) {
		c.flags |= tpp.Denied
		return false
	}
	return true
}

func (c *tcpu) compareAndStore(address tpp.Address, a, b int) (stored bool) {
	if w, _ := c.target(address); w == nil {
		return false
	}
	if stored = c.test(address, math.MaxUint64, c.get(a)); stored && !c.store(address, c.get(b)) {
		return false
	}
	c.load(address, a)
	return stored
}
