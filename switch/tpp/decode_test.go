package tpp

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestDecode(t *testing.T) {
	// Three switches; only the second has the vendor's word.
	path := func() []toySwitch {
		return []toySwitch{
			{SwitchID: 1, LinkID: 10, SwitchVendorID: 11, LinkAppSpecific0: 7, LinkAppSpecific1: 0},
			{SwitchID: 2, LinkID: 20, SwitchVendorID: 12, LinkAppSpecific0: 9, LinkAppSpecific1: 0, 0xfe00: 99},
			{SwitchID: 3, LinkID: 30},
		}
	}
	for _, c := range []struct{ name, src, want, withSent string }{
		{"stack", "PUSH [Switch:ID]; PUSH [Link:ID]", "hop 0: ID=1 Link:ID=10|hop 1: ID=2 Link:ID=20|hop 2: ID=3 Link:ID=30", ""},
		{"hops", "LOAD [Switch:ID], [Packet:Hop[1]]", "hop 0: ID=1|hop 1: ID=2|hop 2: ID=3", ""},
		{"overflow", ".memory 3; PUSH [Switch:ID]; PUSH [Link:ID]", "hop 0: ID=1 Link:ID=10|hop 1: ID=2 (overflow)|hop 2: (overflow)", ""},
		{"overwritten", "LOAD [Switch:ID], [Packet:Word[0]]", "hop 0:|hop 1:|hop 2: ID=3", ""},
		{"skipped", "PUSH [0xfe00]", "hop 0: 0xfe00=0?|hop 1: 0xfe00=99|hop 2: 0xfe00=0?", ""},
		{"one switch", "CEXEC [Switch:ID], [Packet:Word[0]]; PUSH [Link:ID]; PacketMemory: 2",
			"hop 0: (undecided)|hop 1: (undecided)|hop 2: (undecided)|some hop: Link:ID=20", ""},
		{"no switch", "CEXEC [Switch:ID], [Packet:Word[0]]; PUSH [Link:ID]; PacketMemory: 4",
			"hop 0: (stopped)|hop 1: (stopped)|hop 2: (stopped)", ""},
		{"hop number", "CEXEC [PacketMetadata:HopNumber], [Packet:Word[0]], [Packet:Word[1]]; PUSH [Link:ID]; PacketMemory: 1, 0",
			"hop 0: Link:ID=10|hop 1: (stopped)|hop 2: Link:ID=30", ""},
		{"tested word recorded", "PUSH [Switch:ID]; CEXEC [Switch:ID], [Packet:Word[0]]; PUSH [Link:ID]; PacketMemory: 2",
			"hop 0: ID=1 (stopped)|hop 1: ID=2 Link:ID=20|hop 2: ID=3 (stopped)", ""},
		{"nameless", "PUSH [Link:ID]; CEXEC [Switch:ID], [Packet:Word[0]]; PUSH [Switch:ID]; PacketMemory: 2",
			"hop 0: (undecided)|hop 1: (undecided)|hop 2: (undecided)|stack: [10 20 2 30]", ""},
		{"update", rcpUpdate, "hop 0: Link:AppSpecific_0=8 (undecided)|hop 1: Link:AppSpecific_0=9 (stopped)|hop 2: (stopped) (overflow)", ""},
		{"vendors", vendors, "hop 0: (indirect)=65280? (undecided)|hop 1: (indirect)=99? (undecided)|hop 2: (stopped) (overflow)",
			"hop 0: 0xff00=65280? (undecided)|hop 1: 0xfe00=99 (undecided)|hop 2: (stopped) (overflow)"},
	} {
		sent := assemble(t, c.src)
		p := sent.Clone()
		for _, s := range path() {
			s.run(p)
		}
		short := strings.NewReplacer("Switch:SwitchID", "ID", "\n", "|").Replace
		if got := short(Decode(p).String()); got != c.want {
			t.Errorf("%s: got %s", c.name, got)
		}
		if c.withSent == "" {
			c.withSent = c.want
		}
		if trace, err := DecodeReply(sent, p); err != nil || short(trace.String()) != c.withSent {
			t.Errorf("%s, with what was sent: got %s, %v", c.name, short(trace.String()), err)
		}
	}
	if _, err := DecodeReply(assemble(t, history), assemble(t, conga)); err == nil {
		t.Error("decoded the reply to another program")
	}
}

// Whatever the decoder calls certain must be what happened.
func TestDecodeNeverMisleads(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 4))
	certain := 0
	for range 30000 {
		sent := randomProgram(r)
		p := sent.Clone()
		var outcomes []Outcome
		var truth [][][]uint64
		for range r.IntN(6) {
			outcome, recorded := randomSwitch(r).run(p)
			outcomes, truth = append(outcomes, outcome), append(truth, recorded)
		}
		trace, err := DecodeReply(sent, p)
		if err != nil || len(trace.Records) != len(truth) {
			t.Fatal(trace, err)
		}
		happened := func(hop int, v Value) bool {
			return v.Instruction < len(truth[hop]) && slices.Equal(truth[hop][v.Instruction], []uint64{v.Value})
		}
		for _, record := range slices.Concat(trace.Records, trace.Unplaced) {
			ok := record.Hop == UnknownHop || record.Outcome == Undecided || record.Outcome == outcomes[record.Hop]
			for _, v := range record.Values {
				found := v.Uncertain
				for hop := range truth {
					found = found || (record.Hop == hop || record.Hop == UnknownHop) && happened(hop, v)
				}
				if ok = ok && found; !v.Uncertain {
					certain++
				}
			}
			if !ok {
				t.Fatalf("%v, but %v %v\nsent:\n%sexecuted:\n%s", record, outcomes, truth, Disassemble(sent), Disassemble(p))
			}
		}
	}
	if certain < 20000 {
		t.Errorf("only %d values were certain", certain)
	}
}

func BenchmarkDecode(b *testing.B) {
	p := assemble(b, ".hopnumber 5; .sp 15\n"+microburst)
	b.ReportAllocs()
	for b.Loop() {
		Decode(p)
	}
}
