package tpp

// A footprint is how a program uses packet memory at a hop where it runs to the
// end. The assembler puts the words that operands name first, and the stack
// after them.
type footprint struct {
	hopWords int // one more than the largest n in [Packet:Hop[n]]
	absWords int // likewise for [Packet:Word[n]]

	// The stack pointer, relative to where the hop found it.
	growth int // at the end
	peak   int // at its highest
	dip    int // how far below it goes

	conditional bool
}

func footprintOf(instructions []Instruction) footprint {
	var f footprint
	for _, in := range instructions {
		for _, o := range in.operands() {
			if o.Absolute() {
				f.absWords = max(f.absWords, o.Offset()+1)
			} else {
				f.hopWords = max(f.hopWords, o.Offset()+1)
			}
		}
		switch in.Op {
		case OpPush:
			f.growth++
		case OpPop:
			f.growth--
		}
		f.peak, f.dip = max(f.peak, f.growth), max(f.dip, -f.growth)
		f.conditional = f.conditional || in.Op.conditional()
	}
	return f
}

// fixedWords returns how many words the operands cover in so many hops.
func (f footprint) fixedWords(hops, hopSize int) int {
	if f.hopWords == 0 {
		return f.absWords
	}
	return max(f.absWords, (hops-1)*hopSize+max(f.hopWords, hopSize))
}

// height returns how far the stack rises above its start in so many hops.
func (f footprint) height(hops int) int { return (hops-1)*max(f.growth, 0) + f.peak }

// depth returns how far the stack sinks below its start in so many hops.
func (f footprint) depth(hops int) int { return (hops-1)*max(-f.growth, 0) + f.dip }
