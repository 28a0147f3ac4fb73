package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tppnet/tppnet/switch/tpp"
)

const microburstSource = "PUSH [Switch:SwitchID]\nPUSH [PacketMetadata:OutputPort]\nPUSH [Queue:QueueOccupancy]\n"

// runTPP runs "tppnet tpp args..." and returns what it prints.
func runTPP(stdin string, args ...string) (string, error) {
	var out strings.Builder
	root := newRootCommand()
	root.SetArgs(append([]string{"tpp"}, args...))
	root.SetIn(strings.NewReader(stdin))
	root.SetOut(&out)
	err := root.Execute()
	return out.String(), err
}

func mustRunTPP(t *testing.T, stdin string, args ...string) string {
	t.Helper()
	out, err := runTPP(stdin, args...)
	if err != nil {
		t.Fatalf("%v: %v", args, err)
	}
	return out
}

func TestTPPAsmAndDisasm(t *testing.T) {
	file := filepath.Join(t.TempDir(), "probe.tpp")
	if err := os.WriteFile(file, []byte(microburstSource), 0o600); err != nil {
		t.Fatal(err)
	}
	text, raw := mustRunTPP(t, "", "asm", file), mustRunTPP(t, microburstSource, "asm", "--raw")
	if len(raw) != 54 || len(text) != 2*54+1 {
		t.Fatalf("got %d bytes, and %q", len(raw), text)
	}
	if n := len(mustRunTPP(t, "", "asm", "--raw", "--hops", "10", "--word-size", "32", file)); n != 24+120 {
		t.Errorf("ten hops of 32-bit words take %d bytes", n)
	}
	for _, in := range []string{text, raw, "\ufeff0x" + strings.ToUpper(text[:8]) + "\r\n" + text[8:], raw + "payload"} {
		src := mustRunTPP(t, in, "disasm")
		if !strings.Contains(src, microburstSource) || mustRunTPP(t, src, "asm", "-") != text {
			t.Errorf("%q became\n%s", in, src)
		}
	}
	for _, c := range []struct {
		args []string
		want string
	}{
		{[]string{"--lower", file}, "LOAD [Queue:QueueOccupancy], [Packet:Hop[2]]\n"},
		{[]string{"-D", "V=010", "-D", "W=0x10", "-e", "STORE [Stage1:Reg0], [Packet:Hop[1]]; PacketMemory: V+1, $W"}, "Hop1: 11, 16\n"},
		{[]string{"-e", ".hopnumber 1; .sp 1; PUSH [Link:ID]; PacketMemory: 9"}, "# hop 0: Link:ID=9\n"},
	} {
		if got := mustRunTPP(t, mustRunTPP(t, "", append([]string{"asm"}, c.args...)...), "disasm"); !strings.Contains(got, c.want) {
			t.Errorf("%q: no %q in\n%s", c.args, c.want, got)
		}
	}
}

func TestTPPMistakes(t *testing.T) {
	for _, c := range []struct{ stdin, args, want string }{
		{"PUSH [Link3:QueueSzie]", "asm", "<stdin>:1:6: unknown address [Link3:QueueSzie]; did you mean [Link3:QueueSize]?"},
		{"PUSH [$X]", "asm", "-D NAME=VALUE"},
		{"", "asm no-such.tpp", "no-such.tpp"},
		{"", "asm -e x file", "not both"},
		{"", "asm --hops 0", "at least 1"},
		{microburstSource, "asm --hops 300", "give 1 to 255"},
		{"", "asm --word-size 8", "16, 32 or 64"},
		{".wordsize 32", "asm --word-size 16", "contradicts"},
		{"", "asm -D V=1.5", "whole number"},
		{"POP [Stage1:Reg0]", "asm --lower", "shrinks"},
		{strings.Repeat("\n", tpp.MaxSourceSize+1), "asm", "longer than"},
		{microburstSource, "disasm", "tppnet tpp asm"},
		{"400000000000000000000001", "disasm", "checksum"},
		{"\x40\x00\x01", "disasm", "read 3 bytes"},
		{"STORE [Switch:ID], [Packet:Hop[0]]", "check", "read-only"},
		{"PUSH [5]", "check", "always skipped"},
		{"CEXEC [Link:ID], [Packet:Word[0]]; PUSH [Switch:ID]", "check", "instructions 1 and 2: late condition"},
		{"", "map nonsense", "no name"},
		{"", "chekc", `did you mean "check"?`},
		{"", "map --jsno", "tppnet tpp map --help"},
	} {
		if _, err := runTPP(c.stdin, strings.Fields(c.args)...); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", c.args, err, c.want)
		}
	}
}

func TestTPPCheckJSON(t *testing.T) {
	src := "CSTORE [Link:AppSpecific_0], [Packet:Hop[0]], [Packet:Hop[1]]; STORE [Link:AppSpecific_1], [Packet:Hop[2]]"
	got := strings.Join(strings.Fields(mustRunTPP(t, src, "check", "--json")), "")
	want := `{"size":50,"instructions":2,"words":15,"word_bits":16,"reads":["Link:AppSpecific_0"],"reads_any":false,` +
		`"writes":["Link:AppSpecific_0","Link:AppSpecific_1"],"netfpga_cycles":4,"asic_cycles":15,"problems":[]}`
	if got != want {
		t.Errorf("got %s", got)
	}
}

func TestTPPMap(t *testing.T) {
	var entries []struct {
		Name    string
		Address uint16
	}
	if err := json.Unmarshal([]byte(mustRunTPP(t, "", "map", "--json")), &entries); err != nil {
		t.Fatal(err)
	}
	got := map[string]tpp.Address{}
	for _, e := range entries {
		got[e.Name] = tpp.Address(e.Address)
	}
	if len(got) != len(entries) || got["Queue:QueueOccupancy"] != 0xb000 {
		t.Errorf("%d names in %d entries; Queue:QueueOccupancy is %v", len(got), len(entries), got["Queue:QueueOccupancy"])
	}
	for _, r := range tpp.MemoryMap() {
		for _, name := range append(r.Aliases, r.Name) {
			if got[name] != r.Address {
				t.Fatalf("%s is at %v", name, got[name])
			}
		}
	}
	for args, lines := range map[string]int{"map tx-util": 1, "map link3:tx-util": 1, "map --all tx-util": 2 + tpp.MaxNamedPort} {
		if out := mustRunTPP(t, "", strings.Fields(args)...); strings.Count(out, "TX-Utilization") != lines {
			t.Errorf("%s:\n%s", args, out)
		}
	}
}
