package tpp

import (
	"bytes"
	"encoding/binary"
	"errors"
	"testing"

	"github.com/tppnet/tppnet/internal/checksum"
)

func marshal(t testing.TB, p *Program) []byte {
	t.Helper()
	b, err := p.MarshalBinary()
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestEveryFieldOnTheWire(t *testing.T) {
	got := marshal(t, &Program{
		WordSize: Word32, Flags: Reflect | Denied, Hop: 3, SP: 4, HopSize: 5, Handle: 0x0607, InnerType: 0x0800,
		Instructions: []Instruction{{OpCStore, 0xabcd, Word(1), Hop(31)}}, Memory: []uint64{0x01020304},
	})
	want := []byte{0x51, 0x11, 1, 3, 4, 5, 6, 7, 8, 0, 0x64, 0xbd, 0x5a, 0xbc, 0xd8, 0x5f, 1, 2, 3, 4}
	if !bytes.Equal(got, want) {
		t.Errorf("got % x", got)
	}
}

func TestValidate(t *testing.T) {
	for _, c := range []struct {
		p    Program
		want error
	}{
		{Program{Memory: make([]uint64, MaxWords)}, nil},
		{Program{WordSize: 3}, ErrVersion},
		{Program{Instructions: make([]Instruction, 6)}, ErrLength},
		{Program{Memory: make([]uint64, MaxWords+1)}, ErrLength},
		{Program{WordSize: Word64, Memory: make([]uint64, 174)}, ErrLength},
		{Program{Instructions: []Instruction{{Op: 9}}}, ErrOpcode},
		{Program{Instructions: []Instruction{{Op: OpLoad, A: 64}}}, ErrRange},
		{Program{Memory: []uint64{1 << 16}}, ErrRange},
	} {
		if _, err := c.p.MarshalBinary(); !errors.Is(err, c.want) {
			t.Errorf("%+v: got %v, want %v", c.p, err, c.want)
		}
	}
}

func TestParseRefusesDamage(t *testing.T) {
	good := marshal(t, assemble(t, microburst))
	for n := range good {
		if _, err := Parse(good[:n]); !errors.Is(err, ErrLength) {
			t.Errorf("%d bytes: %v", n, err)
		}
	}
	for bit := range 8 * len(good) {
		b := bytes.Clone(good)
		b[bit/8] ^= 1 << (bit % 8)
		if _, err := Parse(b); err == nil {
			t.Errorf("accepted with bit %d flipped", bit)
		}
	}
}

func TestDataPathCallsDoNotAllocate(t *testing.T) {
	p := assemble(t, rcpUpdate)
	b, writes := marshal(t, p), 0
	allocs := testing.AllocsPerRun(10, func() {
		b, _ = p.AppendBinary(b[:0])
		v, _ := Parse(b)
		writes = 0
		for i := range v.NumInstructions() {
			if v.Instruction(i).Access().Write {
				writes++
			}
		}
	})
	if allocs != 0 || writes != 2 {
		t.Errorf("%v allocations, %d writes", allocs, writes)
	}
}

func FuzzParse(f *testing.F) {
	for _, src := range listings {
		f.Add(append(marshal(f, assemble(f, src)), "payload"...), 3)
	}
	f.Fuzz(func(t *testing.T, data []byte, word int) {
		b := bytes.Clone(data)
		v, err := Parse(b)
		if errors.Is(err, ErrChecksum) { // which no fuzzer would guess
			size := View{b}.memoryOffset() + View{b}.NumWords()*View{b}.WordSize().Bytes()
			binary.BigEndian.PutUint16(b[offChecksum:], 0)
			binary.BigEndian.PutUint16(b[offChecksum:], checksum.Of(b[:size]))
			if v, err = Parse(b); err != nil {
				t.Fatal(err)
			}
		}
		if err != nil {
			return
		}
		p := v.Program()
		checkRoundTrip(t, p)
		Analyze(p)
		if trace := Decode(p); len(trace.Records) != int(p.Hop) {
			t.Fatalf("%d records of %d hops", len(trace.Records), p.Hop)
		}
		for _, lower := range []func(*Program) (*Program, error){Lower, LowerHop} {
			if q, err := lower(p); err == nil && q.Validate() != nil {
				t.Fatalf("lowered to %+v", q)
			}
		}
		before := bytes.Clone(b)
		v.SetWord(word, ^v.Word(word))
		start, end := v.memoryOffset(), p.Size()
		if !bytes.Equal(b[:start], before[:start]) || !bytes.Equal(b[end:], before[end:]) {
			t.Fatalf("word %d was written outside packet memory", word)
		}
	})
}
