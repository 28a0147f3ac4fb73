package main

import (
	"flag"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/tppnet/tppnet/switch/tpp"
)

var updateTPPDocs = flag.Bool("update-tpp-docs", false, "rewrite the memory map in docs/tpp.md")

const tppDocsPath = "../../docs/tpp.md"

func readTPPDocs(t *testing.T) string {
	data, err := os.ReadFile(tppDocsPath)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(data), "\r\n", "\n")
}

func memoryMapMarkdown() string {
	var b strings.Builder
	var last string
	for _, r := range tpp.MemoryMap() {
		if r.Repeat {
			continue
		}
		space, _, _ := strings.Cut(r.Name, ":")
		if strings.HasPrefix(space, "Stage") || strings.HasPrefix(space, "FlowEntry") {
			space = "Stages and flow entries"
		}
		if space != last {
			fmt.Fprintf(&b, "\n### %s\n\n| address | name | kind | stage | meaning |\n|---|---|---|---|---|\n", space)
			last = space
		}
		kind := r.Kind.String()
		if r.Writable {
			kind += ", **writable**"
		}
		names := strings.Join(append([]string{r.Name}, r.Aliases...), "`, `")
		fmt.Fprintf(&b, "| %#04x | `%s` | %s | %v | %s |\n", uint16(r.Address), names, kind, r.Stage, r.Doc)
	}
	return b.String()
}

func TestTPPDocsHaveTheCurrentMap(t *testing.T) {
	const marker = "-update-tpp-docs -->\n"
	prose, got, ok := strings.Cut(readTPPDocs(t), marker)
	switch want := memoryMapMarkdown(); {
	case !ok:
		t.Fatal("the marker before the memory map is gone")
	case *updateTPPDocs:
		if err := os.WriteFile(tppDocsPath, []byte(prose+marker+want), 0o644); err != nil {
			t.Fatal(err)
		}
	case got != want:
		t.Error("the memory map has changed; run: go test ./cmd/tppnet -run TestTPPDocs -update-tpp-docs")
	}
	for name, base := range map[string]tpp.Address{
		"InLink:ID": 0xb500, "Link3:ID": 0xc000 + 0x40*2,
		"Queue_1:QueueOccupancy": 0xb100 + 0x20, "Queue3_1:QueueOccupancy": 0x3000 + 0x100*2 + 0x20,
	} {
		if a, _ := tpp.Lookup(name); a != base {
			t.Errorf("the page's formula puts %s at %#04x, not %#04x", name, uint16(base), uint16(a))
		}
	}
}

func TestTPPDocsShowWhatCommandsPrint(t *testing.T) {
	session := regexp.MustCompile("```console\n\\$ (?:echo (\\w+) \\| )?tppnet tpp ([^'\n]*)(?:'(.*)')?\n([^`]*)```")
	page := readTPPDocs(t)
	sessions := session.FindAllStringSubmatch(page, -1)
	if n := strings.Count(page, "```console"); n == 0 || len(sessions) != n {
		t.Fatalf("understood %d of %d examples", len(sessions), n)
	}
	for _, m := range sessions {
		args := strings.Fields(m[2])
		if m[3] != "" {
			args = append(args, m[3])
		}
		if got := mustRunTPP(t, m[1], args...); got != m[4] {
			t.Errorf("%q prints\n%s", args, got)
		}
	}
}
