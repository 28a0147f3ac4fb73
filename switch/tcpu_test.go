package tppswitch

import (
	"bytes"
	"cmp"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/tppnet/tppnet/switch/tpp"
	"github.com/tppnet/tppnet/topo"
)

// A model is the reference: a switch that is a map, and an interpreter written
// straight from the specification.
type model struct {
	words  map[tpp.Address]uint64
	writes bool
}

const (
	vendorCounter tpp.Address = 0xf000 // read-only, and too wide for narrow words
	vendorGauge   tpp.Address = 0xf001 // writable
)

var (
	modelWritable = []tpp.Address{
		tpp.StageRegister(1, 0), tpp.StageRegister(3, 7), tpp.StageSRAM(2, 1000), vendorGauge,
		tpp.LinkAppSpecific0.OnPort(2), tpp.LinkAppSpecific0.OnPort(3),
	}
	modelAddresses = append([]tpp.Address{
		tpp.SwitchID, tpp.PacketInputPort, tpp.LinkAppSpecific0, vendorCounter, 0x00ff, 0xf002, tpp.LinkID.OnPort(9),
	}, modelWritable...)
)

func (m *model) step(p *tpp.Program, in tpp.Instruction) (goOn bool) {
	a, b := in.A.Index(int(p.Hop), int(p.HopSize)), in.B.Index(int(p.Hop), int(p.HopSize))
	switch in.Op {
	case tpp.OpPush:
		a, b = int(p.SP), 0
	case tpp.OpPop:
		a, b = int(p.SP)-1, 0
	case tpp.OpLoad, tpp.OpStore, tpp.OpCExec:
		b = 0
	}
	fail := func(f tpp.Flags) bool {
		p.Flags |= f
		return in.Op != tpp.OpCStore && in.Op != tpp.OpCExec && in.Op != tpp.OpCExecMask
	}
	if a < 0 || a >= len(p.Memory) || b >= len(p.Memory) {
		return fail(tpp.Overflow)
	}
	at := in.Address
	switch in.Op {
	case tpp.OpPush:
		p.SP++
	case tpp.OpPop:
		p.SP--
	case tpp.OpLoadIndirect:
		at = tpp.Address(min(p.Memory[b], 0xffff))
	}
	if at == tpp.LinkAppSpecific0 {
		at = at.OnPort(2)
	}
	x, exists := m.words[at]
	if !exists {
		return fail(tpp.Skipped)
	}
	if in.Op.Writes() && !(m.writes && slices.Contains(modelWritable, at)) {
		return fail(tpp.Denied)
	}
	if at == vendorCounter {
		x &= p.WordSize.Max()
	}
	x = min(x, p.WordSize.Max())
	switch in.Op {
	case tpp.OpStore, tpp.OpPop:
		m.words[at] = p.Memory[a]
	case tpp.OpCExec:
		return x == p.Memory[a]
	case tpp.OpCExecMask:
		return x&p.Memory[a] == p.Memory[b]
	case tpp.OpCStore:
		if x != p.Memory[a] {
			p.Memory[a] = x
			return false
		}
		m.words[at], p.Memory[a] = p.Memory[b], p.Memory[b]
	default:
		p.Memory[a] = x
	}
	return true
}

func randomValue(random *rand.Rand, addresses []tpp.Address) uint64 {
	switch random.IntN(8) {
	case 0:
		return random.Uint64()>>random.IntN(64)&^0xf000 | 0xe000 // no word is at 0xe...
	case 1:
		return uint64(addresses[random.IntN(len(addresses))])
	}
	return random.Uint64N(4)
}

func randomProgram(random *rand.Rand, addresses []tpp.Address) *tpp.Program {
	p := &tpp.Program{
		WordSize: tpp.WordSize(random.IntN(3)), Hop: uint8(random.IntN(3)), HopSize: uint8(random.IntN(4)),
		Memory: make([]uint64, 1+random.IntN(12)), InnerType: 0x0800,
	}
	p.SP = uint8(random.IntN(len(p.Memory) + 1))
	for i := range p.Memory {
		p.Memory[i] = randomValue(random, addresses) & p.WordSize.Max()
	}
	operand := func() tpp.Operand {
		return []func(uint8) tpp.Operand{tpp.Hop, tpp.Word}[random.IntN(2)](uint8(random.IntN(5)))
	}
	for range 1 + random.IntN(tpp.MaxInstructions) {
		p.Instructions = append(p.Instructions, tpp.Instruction{
			Op: tpp.Opcode(1 + random.IntN(8)), Address: addresses[random.IntN(len(addresses))], A: operand(), B: operand(),
		})
	}
	return p
}

func TestTCPUAgreesWithTheReference(t *testing.T) {
	random, r := rand.New(rand.NewPCG(3, 4)), newRig(t, topo.Shape{})
	const wide = 0x1_0002_0003
	r.must(r.DefineVendor(vendorCounter, VendorRegister{Value: wide, Kind: tpp.Counter}))
	r.must(r.DefineVendor(vendorGauge, VendorRegister{Writable: true}))
	m := model{words: map[tpp.Address]uint64{tpp.SwitchID: 7, tpp.PacketInputPort: 1, vendorCounter: wide}}
	flags := map[tpp.Flags]bool{}
	for range 30_000 {
		for _, a := range modelWritable {
			m.words[a] = randomValue(random, modelAddresses)
			r.must(r.Write(0, a, m.words[a]))
		}
		m.writes = random.IntN(5) > 0
		r.SetTPPWrites(m.writes)
		p := randomProgram(random, modelAddresses)
		if random.IntN(10) == 0 {
			p.Hop, p.SP = uint8(254+random.IntN(2)), uint8(random.IntN(256))
		}
		want := p.Clone()
		for _, in := range p.Instructions {
			if !m.step(want, in) {
				break
			}
		}
		want.Hop = max(want.Hop, want.Hop+1)

		f := r.udp("10.0.2.1", 100)
		inner := bytes.Clone(f.Payload())
		r.send(r.stamp(f, p))
		f = r.one(2)
		got, after := f.Headers().TPP.Program(), maps.Clone(m.words)
		for _, a := range modelWritable {
			after[a], _ = r.Read(0, a)
		}
		if !reflect.DeepEqual(got, want) || !maps.Equal(after, m.words) || !f.ChecksumValid() || !bytes.Equal(f.Payload(), inner) {
			t.Fatalf("%+v\ngave %+v and %v\nwant %+v and %v", p, got, after, want, m.words)
		}
		flags[got.Flags] = true
	}
	equal(t, "combinations of flags seen", len(flags), 8)
}

// staged is a pipeline: it runs each instruction at the stage of its address. A
// conditional that fails cancels the instructions behind it in the program.
func staged(t *transit, p *tpp.Program) {
	order := make([]int, len(p.Instructions))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(i, j int) int { return byStage(p.Instructions[i], p.Instructions[j]) })
	var c tcpu
	code, last := c.start(t, t.frame.Headers().TPP, true), len(order)
	for _, i := range order {
		if i < last && !c.run(code[i*tpp.InstructionSize:][:tpp.InstructionSize]) {
			last = i
		}
	}
}

func byStage(a, b tpp.Instruction) int { return cmp.Compare(a.Stage(), b.Stage()) }

func TestHazardFreeProgramsRunAlikeLoweredAndStageByStage(t *testing.T) {
	state := []tpp.Address{
		tpp.StageRegister(1, 1), tpp.StageSRAM(2, 5), tpp.StageRegister(3, 3), tpp.StageRegister(4, 0),
		tpp.LinkAppSpecific0.OnPort(1), tpp.LinkAppSpecific0.OnPort(2), tpp.LinkAppSpecific0.OnPort(3),
		tpp.QueueWeight.OnQueue(2, 1),
	}
	addresses := append([]tpp.Address{
		tpp.SwitchID, tpp.PacketInputPort, tpp.PacketOutputPort, tpp.PacketOutputQueue, tpp.LinkID, tpp.LinkAppSpecific0,
		address(t, "Queue:Quantum"), 0x00ff,
	}, state...)
	random, r := rand.New(rand.NewPCG(5, 6)), newRig(t, topo.Shape{Queues: threeQueues})
	inOrder := func(t *transit, _ *tpp.Program) { t.execute(true) }
	outcome := func(p *tpp.Program, run func(*transit, *tpp.Program)) []uint64 {
		for i, a := range state {
			r.must(r.Write(0, a, uint64(1+i%3)))
		}
		f := r.stamp(r.udp("10.0.2.1", 100), p)
		defer f.Release()
		passing := r.begin(f, r.port(1))
		passing.setOutput(r.port(2))
		run(passing, p)
		all := append(f.Headers().TPP.Program().Memory, numberOf(passing.out), uint64(passing.event().Queue))
		for _, a := range state {
			x, _ := r.Read(0, a)
			all = append(all, x)
		}
		return all
	}
	reordered, hazardsMattered := 0, 0
	for range 10_000 {
		p := randomProgram(random, addresses)
		lowered, err := tpp.LowerHop(p)
		r.must(err)
		want := outcome(p, inOrder)
		equal(t, "lowered", outcome(lowered, inOrder), want)
		switch same := slices.Equal(outcome(lowered, staged), want); {
		case len(tpp.Analyze(p).Hazards) > 0:
			hazardsMattered += int(bit(!same))
		case !same:
			t.Fatalf("no hazard is reported, but the order of stages matters:\n%s", tpp.Disassemble(p))
		case !slices.IsSortedFunc(lowered.Instructions, byStage):
			reordered++
		}
	}
	if reordered < 500 || hazardsMattered < 100 {
		t.Errorf("only %d programs were reordered, and hazards mattered in %d", reordered, hazardsMattered)
	}
}

func TestOneOfManyCSTOREsWins(t *testing.T) {
	const hosts = 16
	n, random := newNetwork(t, generate(t, "single,17")), rand.New(rand.NewPCG(7, 8))
	receiver := n.top.Hosts[hosts]
	for version := range uint64(50) {
		var winners []uint64
		for _, i := range random.Perm(hosts) {
			// All saw the same version. CSTORE leaves the next one in winners and
			// losers alike, so the LOAD behind it tells them apart.
			p := program(tpp.Word16, []uint64{version, version + 1, uint64(i), 0},
				op(tpp.OpCStore, tpp.LinkAppSpecific0, 0, 1), op(tpp.OpStore, tpp.LinkAppSpecific1, 2), op(tpp.OpLoad, tpp.SwitchID, 3))
			from := n.top.Hosts[i]
			f := n.pool.NewUDP(between(from, receiver.IP.Addr()), 1, tpp.UDPPort, wire(t, p).Bytes())
			v := n.deliver(from.Name, end{receiver.Name, 1}, f).Headers().TPP
			equal(t, "the version that came back", v.Word(0), version+1)
			if v.Word(3) != 0 {
				winners = append(winners, uint64(i))
			}
		}
		stored, _ := n.switches["s1"].Read(0, tpp.LinkAppSpecific1.OnPort(hosts+1))
		equal(t, "winners", winners, []uint64{stored})
	}
}
