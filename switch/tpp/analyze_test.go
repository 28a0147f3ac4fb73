package tpp

import (
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestHazards(t *testing.T) {
	for _, src := range listings {
		if h := Analyze(assemble(t, src)).Hazards; h != nil {
			t.Errorf("%v in the paper's\n%s", h, src)
		}
	}
	operands := strings.NewReplacer("h0", "[Packet:Hop[0]]", "h1", "[Packet:Hop[1]]", "w4", "[Packet:Word[4]]")
	for src, want := range map[string][]Hazard{
		"STORE [Stage1:Reg0], h0; LOAD [Stage1:Reg0], h1":               {{ReadAfterWrite, 0, 1, false}},
		"LOAD [Stage1:Reg0], h0; STORE [Stage1:Reg0], h1":               nil,
		"STORE [Link:AppSpecific_0], h0; POP [Link3:AppSpecific_0]":     {{WriteAfterWrite, 0, 1, false}},
		"STORE [Link2:AppSpecific_0], h0; POP [Link3:AppSpecific_0]":    nil,
		"PUSH [Link:ID]; STORE [PacketMetadata:OutputPort], w4":         {{WriteAfterRead, 0, 1, false}},
		"STORE [PacketMetadata:OutputPort], w4; PUSH [Link:ID]":         nil,
		"PUSH [Stage3:Reg0]; POP [Stage1:Reg0]":                         {{ReadAfterWrite, 0, 1, true}},
		"POP [Stage3:Reg0]; PUSH [Stage1:Reg0]":                         {{WriteAfterRead, 0, 1, true}},
		"LOAD [Link:ID], h0; LOAD [Switch:ID], w4":                      {{WriteAfterWrite, 0, 1, true}}, // at the fifth hop
		"CEXEC [Link:ID], h0; LOAD [Switch:ID], h1":                     {{LateCondition, 0, 1, false}},
		"STORE [Link:AppSpecific_0], h0; LOAD [h1], h1":                 {{ReadAfterWrite, 0, 1, false}},
		"PUSH [Link:ID]; CEXEC [Switch:ID], w4; PUSH [Switch:VendorID]": nil,
	} {
		if got := Analyze(assemble(t, operands.Replace(src))).Hazards; !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", src, got, want)
		}
	}
}

func TestAddressesReadAndWritten(t *testing.T) {
	a := Analyze(assemble(t, rcpUpdate))
	if !slices.Equal(a.Reads, []Address{LinkAppSpecific0}) || !slices.Equal(a.Writes, []Address{LinkAppSpecific0, LinkAppSpecific1}) || a.ReadsAny {
		t.Errorf("got %+v", a)
	}
	if a = Analyze(assemble(t, vendors)); !slices.Equal(a.Reads, []Address{SwitchVendorID}) || a.Writes != nil || !a.ReadsAny {
		t.Errorf("got %+v", a)
	}
}

func TestCyclesMatchThePaper(t *testing.T) {
	const cstore = "CSTORE [Stage1:Reg0], [Packet:Hop[0]], [Packet:Hop[1]]\n"
	for src, want := range map[string]Cycles{
		"PUSH [Stage1:Reg0]":      {2, 5},
		cstore:                    {3, 10},
		strings.Repeat(cstore, 5): {11, 50},
		"PUSH [Stage1:Reg0]; PUSH [Stage2:Reg0]; PUSH [Stage3:Reg0]; PUSH [Stage4:Reg0]": {8, 20},
	} {
		if got := Analyze(assemble(t, src)).Cycles; got != want {
			t.Errorf("%s: got %+v, want %+v", src, got, want)
		}
	}
}

func TestLowerRefusals(t *testing.T) {
	for _, src := range []string{
		"POP [Stage1:Reg0]",
		"CEXEC [Switch:ID], [Packet:Word[0]]; PUSH [Link:ID]",
		"LOAD [Switch:ID], [Packet:Hop[1]]; PUSH [Link:ID]",
		".sp 32; PUSH [Link:ID]",
	} {
		if _, err := Lower(assemble(t, src)); !errors.Is(err, ErrLower) {
			t.Errorf("%s: got %v", src, err)
		}
	}
}

func TestLoweringKeepsTheResult(t *testing.T) {
	r := rand.New(rand.NewPCG(5, 6))
	compared := 0
	for range 5000 {
		p := randomProgram(r)
		whole, err := Lower(p)
		for range 4 {
			s := randomSwitch(r)
			s1, s2 := maps.Clone(s), maps.Clone(s)
			one, oneErr := LowerHop(p)
			if oneErr != nil {
				t.Fatal(oneErr) // these programs' words are all within reach
			}
			s.run(p)
			same := func(q *Program, qs toySwitch) {
				qs.run(q)
				delete(s, PacketHopNumber)
				delete(qs, PacketHopNumber)
				if f := footprintOf(q.Instructions); f.peak+f.dip > 0 || !slices.Equal(p.Memory, q.Memory) || p.Flags != q.Flags || !maps.Equal(s, qs) {
					t.Fatalf("%slowered:\n%s", Disassemble(p), Disassemble(q))
				}
			}
			same(one, s1)
			if err == nil && p.Flags&Overflow == 0 {
				same(whole, s2)
				compared++
			}
		}
	}
	if compared < 2000 {
		t.Errorf("only %d hops were compared", compared)
	}
}
