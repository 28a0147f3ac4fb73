package topo

import (
	"os"
	"strings"
	"testing"
	"time"
)

func readFile(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestZoo(t *testing.T) {
	text := readFile(t, "testdata/ring.graphml")
	top := mustParse(t, text)
	var names []string
	for i, s := range top.Switches {
		names = append(names, s.Name, top.Hosts[i].Name)
	}
	wantEqual(t, "names", strings.Join(names, " "), "Sao-Tome h-Sao-Tome sao-tome-2 h-sao-tome-2 node-2 h-node-2 reboot-co h-reboot-co")
	var shapes []string
	for _, l := range top.Links[4:] {
		shapes = append(shapes, strings.TrimSuffix(l.Reverse.String(), " queue=1000"))
	}
	// Nine degrees are 1,000.75 km, and node 2 lies half way.
	wantEqual(t, "links", shapes, []string{"rate=2.5Gbps delay=5.004ms", "rate=155Mbps delay=5.004ms", "delay=2.502ms", "delay=2.502ms", "delay=50.038ms"})
	wantEqual(t, "notes", top.Notes, []string{
		"nodes without coordinates, placed amid their neighbours to estimate delays: 1",
		"edges without a speed, whose rate is unlimited: 3",
		"edges left out because they join a node to itself: 1",
		"data of nodes and edges left out: country",
	})
	wantConnected(t, top)

	variants := resaved(text)
	variants["Latin-1"] = strings.NewReplacer("utf-8", "ISO-8859-1", "ã", "\xe3", "é", "\xe9").Replace(text)
	variants["code page in a comment"] = text + "<!-- caf\xe9 -->"
	variants["letter case"] = strings.NewReplacer("Latitude", "LATITUDE", "<edge source", "<Edge Source", "</edge", "</Edge").Replace(text)
	for name, variant := range variants {
		wantEqual(t, name, mustParse(t, variant), top)
	}
	for change, want := range map[[2]string]string{
		{`target="2"`, `target="9"`}: `19:5: edge 1-9: no node has the id "9"`,
		{">9.0<", ">9,0<"}:           `longitude "9,0" must be degrees`,
		{`id="3"`, `id="1"`}:         "duplicate id, first on line 14",
		{">155<", ">fast<"}:          `speed "fast"`,
		{"</graphml>", ""}:           "not valid XML",
		{"graphml", "svg"}:           "not GraphML",
	} {
		_, err := Parse([]byte(strings.ReplaceAll(text, change[0], change[1])))
		wantError(t, change[1], err, want)
	}
}

func TestP4(t *testing.T) {
	text := readFile(t, "testdata/p4.json")
	top := mustParse(t, text)
	wantEqual(t, "wiring", wiring(top), "a:1-s1:12 s1:1-s2:7 b:1-s2:1")
	wantEqual(t, "host", top.Hosts[0], Host{Name: "a", IP: prefix("10.7.0.1/31"), MAC: MAC{6, 0, 0, 0, 0, 10}, MTU: 1500, Commands: []string{"echo up"}})
	wantEqual(t, "shape", top.Links[1].Reverse.String(), "rate=500Kbps delay=2.5ms queue=1000")
	wantEqual(t, "delay", top.Links[2].Forward.Delay, 300*time.Microsecond)
	if notes := strings.Join(top.Notes, "\n"); !strings.Contains(notes, "left out: runtime_json") || !strings.Contains(notes, "sets itself: 2") {
		t.Errorf("notes:\n%s", notes)
	}
	variants := resaved(text)
	variants["letter case"] = strings.NewReplacer("links", "Links", `"ip"`, `"IP"`, "s1-p1", "S1-P1").Replace(text)
	for name, variant := range variants {
		wantEqual(t, name, mustParse(t, variant), top)
	}
	for change, want := range map[[2]string]string{
		{"s2-p7", "s2-p1"}:    "duplicate port",
		{"s2-p7", "s3-p1"}:    `8:39: link s1-s3: unknown node "s3"`,
		{`"links`, `"lnks`}:   "did you mean links?",
		{`"2.5"`, `"2,5"`}:    "has a comma",
		{`"a", "s1-p12"`, ``}: `write ["h1", "s1-p1"]`,
	} {
		_, err := Parse([]byte(strings.Replace(text, change[0], change[1], 1)))
		wantError(t, change[1], err, want)
	}
}

func TestOurJSONIsNotTakenForP4(t *testing.T) {
	top := mustParse(t, `{"hosts": {"web-p1": {"mtu": 9000}}, "switches": ["web"], "links": [["web-p1", "web"]]}`)
	wantEqual(t, "mtu and notes", []any{top.Hosts[0].MTU, len(top.Notes)}, []any{9000, 0})
}

func TestJSONEscapes(t *testing.T) {
	top := mustParse(t, `{"name": "\ud83d\ude42 \\ud83d\\ude42 \u00e9\/", "hosts": ["a"]}`)
	wantEqual(t, "name", top.Name, `🙂 \ud83d\ude42 é/`)
}
