package topo

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf16"
)

func mustParse(t testing.TB, text string) *Topology {
	t.Helper()
	top, err := Parse([]byte(text))
	if err != nil {
		t.Fatalf("%.2000s\n%v", text, err)
	}
	return top
}

func wantEqual(t *testing.T, what string, got, want any) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

var (
	addr   = netip.MustParseAddr
	prefix = netip.MustParsePrefix
)

const basic = `name: example
defaults:
  link: {rate: 100Mbps, delay: 1ms, queue: 100}
hosts:
  h1:
  h2: {ip: 10.0.0.20, tpp: write}
switches:
  s1:
  s2: {id: 7, tpp_writes: false}
links:
  - [h1, s1]
  - {between: [s1, s2], rate: 10Mbps, delay: 10ms, loss: 0.1%, reverse: {delay: 30ms}}
  - ["s2:5", h2]
`

func TestParse(t *testing.T) {
	usual := Shape{Rate: 100 * Mbps, Delay: time.Millisecond, Queue: Size{Packets: 100}}
	out := Shape{Rate: 10 * Mbps, Delay: 10 * time.Millisecond, Loss: 0.001, Queue: Size{Packets: 100}}
	back := out
	back.Delay = 30 * time.Millisecond
	wantEqual(t, "topology", mustParse(t, basic), &Topology{
		Name: "example",
		Hosts: []Host{
			{Name: "h1", IP: prefix("10.0.0.1/8"), MAC: MAC{2, 0, 0, 0, 0, 1}, MTU: 1500},
			{Name: "h2", IP: prefix("10.0.0.20/8"), MAC: MAC{2, 0, 0, 0, 0, 2}, MTU: 1500, TPP: AccessWrite},
		},
		Switches: []Switch{{Name: "s1", ID: 1, IP: addr("10.254.0.1")}, {Name: "s2", ID: 7, IP: addr("10.254.0.2"), NoTPPWrites: true}},
		Links: []Link{
			{A: Endpoint{Node: "h1", Port: 1}, B: Endpoint{Node: "s1", Port: 1}, Forward: usual, Reverse: usual},
			{A: Endpoint{Node: "s1", Port: 2}, B: Endpoint{Node: "s2", Port: 1}, Forward: out, Reverse: back},
			{A: Endpoint{Node: "s2", Port: 5}, B: Endpoint{Node: "h2", Port: 1}, Forward: usual, Reverse: usual},
		},
	})
}

// resaved returns a text as other editors and systems would save it.
func resaved(text string) map[string]string {
	windows := strings.ReplaceAll(text, "\n", "\r\n")
	wide := func(order binary.AppendByteOrder, s string) string {
		var b []byte
		for _, unit := range utf16.Encode([]rune(s)) {
			b = order.AppendUint16(b, unit)
		}
		return string(b)
	}
	return map[string]string{
		"byte-order mark": "\ufeff" + text,
		"CRLF":            windows,
		"UTF-16LE":        wide(binary.LittleEndian, "\ufeff"+windows),
		"UTF-16BE, bare":  wide(binary.BigEndian, text),
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	variants := resaved(basic)
	variants["code page in a comment"] = "# Z\xfcrich \x96 Gen\xe8ve\x85\n" + basic
	variants["document marks"] = "---\n" + basic + "...\n"
	variants["tabs on blank lines"] = strings.Replace(basic, "links:", "\t\n\t# wires\nlinks:", 1)
	for name, changes := range map[string][]string{
		"letter case":   {"hosts", "Hosts", "rate", "RATE", "Mbps", "MBPS", "ms", "MS", "write}", "Write}", "tpp_writes: false", "TPP-Writes: No", "[h1, s1]", "[H1, S1]"},
		"units":         {"100Mbps", "0.1 Gbit/s", "10Mbps", "10mbit", " 1ms", " 1000µs", "10ms", "0.01 s", "queue: 100", "queue: 100 packets", "0.1%", ".1 %"},
		"anchors":       {"name: example", "name: example\nx-slow: &slow {rate: 10Mbps, delay: &d 5ms}", "rate: 10Mbps,", "<<: *slow,"},
		"lists":         {"  h1:\n", "  - h1\n", "  h2: {", "  - {name: h2, ", "  s1:\n", "  - s1:\n", "  s2: {", "  - s2: {"},
		"other ends":    {`"s2:5", h2`, "{node: s2, port: 5}, h2:eth0"},
		"forward":       {"delay: 10ms, loss: 0.1%, reverse: {delay: 30ms}", "delay: 30ms, loss: 0.1%, forward: {delay: 10ms}"},
		"one-line maps": {"\n  h1:\n  h2: {ip: 10.0.0.20, tpp: write}", " {h1:, h2: {ip: 10.0.0.20/8, tpp: write}}"},
	} {
		variants[name] = strings.NewReplacer(changes...).Replace(basic)
	}
	for name, text := range variants {
		wantEqual(t, name, mustParse(t, text), mustParse(t, basic))
	}
}

func TestAllMistakesAtOnce(t *testing.T) {
	path := filepath.Join(t.TempDir(), "wan.yaml")
	text := `host:
  h1: {ip: 10.0.0.2}
  h2: {ip: 10.0.0.2, mut: 9000}
switches: [core, H1]
links:
  - ["core:1", h2]
  - {between: ["core:1", h2], rate: 100, dealy: 1ms}
  - [h2, croe]
`
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	_, err := Load(path)
	list, _ := errors.AsType[ErrorList](err)
	wantEqual(t, "messages", strings.Split(strings.ReplaceAll(list.Error(), path, "wan.yaml"), "\n"), []string{
		`wan.yaml:1:1: unknown key "host"; did you mean hosts?`,
		`wan.yaml:3:12: host h2: duplicate address: 10.0.0.2 already belongs to host h1; choose another`,
		`wan.yaml:3:22: host h2: unknown key "mut"; did you mean mtu?`,
		`wan.yaml:4:18: switch H1: duplicate name: there is already a host h1; names must differ in more than letter case`,
		`wan.yaml:7:16: link core-h2: duplicate port: port 1 of core is already used by link core-h2; choose another`,
		`wan.yaml:7:37: link core-h2: rate "100" has no unit; write 100Mbps`,
		`wan.yaml:7:42: link core-h2: unknown key "dealy"; did you mean delay?`,
		`wan.yaml:8:10: link h2-croe: unknown node "croe"; did you mean core?`,
	})
	if first, ok := errors.AsType[*Error](err); !ok || first.File != path || first.Line != 1 {
		t.Errorf("first error: %+v", first)
	}
}

func withLink(settings string) string {
	return "hosts: [h1]\nswitches: [s1]\nlinks:\n- {between: [h1, s1], " + settings + "}"
}

func withHost(settings string) string {
	return "hosts:\n  h1: {" + settings + "}\n  h2:\nswitches: [s1]\nlinks: [[h1, s1], [h2, s1]]"
}

func withSwitch(settings string) string {
	return "switches:\n  s1: {" + settings + "}\n  s2:\nhosts: [h1, h2]\nlinks: [[h1, s1], [s1, s2], [s1, s2]]"
}

// mistakes holds files with one mistake each.
var mistakes = map[string]string{
	"":                                      "1:1: the topology is empty",
	"```yaml\nhosts: [a]\n```":              "1:1: this is a Markdown fence",
	"name:\u00a0a\n\nhosts: [a]":            "1:1: this line has a non-breaking space",
	"// mine\n{\n\t\"hosts\": [1]}":         "1:1: only # starts a comment",
	"hello":                                 "1:1: this is not a topology",
	"hosts:\n\th1:\n":                       "2:1: a tab is used for indentation",
	"name: a\nhosts:\n  h1:\n  \th2:\n":     "4:3: a tab is used for indentation",
	"hosts:\n    h1:\n    h2:\n  h3:\n":     "4:3: this line does not fit",
	"name: a\nhosts: [h1\nswitches: [s1]":   `2:1: a list in [ ] lacks a comma or its "]"`,
	"name: a\n\nhosts: *all":                "3:1: an alias has no anchor",
	"hosts: &a [*a]":                        "1:12: alias *a is inside its own anchor",
	"hosts: [a]\n---\nhosts: [b]":           "3:1: a second YAML document",
	"hosts: [a]\nHosts: [b]":                `2:1: duplicate key "Hosts", first on line 1`,
	"hosts:\n  a:\n  a:":                    `3:3: duplicate key "a"`,
	"hosts: [a, a]":                         "1:12: host a: duplicate name",
	"hosts: 4":                              "hosts must be a list of names",
	"hosts: ['a;reboot']":                   "a name may hold only",
	"hosts: [-rf]":                          "a name may hold only",
	"hosts: [10.1]":                         "take the name for an IP address",
	"hosts: [localhost]":                    "every host calls itself",
	"hosts: [a]\nlinks: [[a, a]]":           "two different nodes",
	"hosts: [a]\nlinks: [[a]]":              "2:9: link: a link has two ends",
	"hosts: [a, b]\nlinks: [[a:2, b]]":      "no link is on port 1",
	"hosts: [a, b]\nlinks: [[a:0, b]]":      "must be a whole number from 1 to 4096",
	"hosts: [a, b]\nlinks: [[a 10.1, b]]":   `"10.1" is not an IP address`,
	"switches: [a, b]\nlinks: [[a ::2, b]]": "only a host's end",
	"switches: {a: {id: 3}, b: {id: 3}}":    "1:32: switch b: duplicate id",
	"generate: tree\nhosts: [a]":            "hosts cannot stand beside generate",
	"generate: tre":                         "1:11: unknown generator",

	"generate: tree,3\ndefaults: {link: {rate: 5}}":    `2:25: defaults: rate "5" has no unit`,
	"x-a: &a {mtu: big}\nhosts: {a: *a, b: *a, c: *a}": `1:15: host a: mtu "big" must be`,

	withLink("rate: 10MB/s"):                       `4:29: link h1-s1: rate "10MB/s" may mean bytes or bits; write 10Mbps for bits, or 80Mbps for bytes`,
	withLink("rate: 1,500Mbps"):                    `rate "1,500Mbps" has a comma`,
	withLink("rate: '1,500Mbps'"):                  "write 1500Mbps or 1.500Mbps",
	withLink("rate:10Mbps"):                        "put a space after the colon",
	withLink("rate: "):                             "rate has no value",
	withLink("rate: [1]"):                          "rate must be one value",
	withLink("bw: 10"):                             "did you mean rate?",
	withLink("delay: 5"):                           `delay "5" has no unit`,
	withLink("delay: 5\xb5s"):                      "not UTF-8",
	withLink("delay: -5ms"):                        "is negative",
	withLink("delay: 2h"):                          "out of range",
	withLink("loss: 0.1"):                          "fraction or a percentage",
	withLink("loss: 101%"):                         "out of range",
	withLink("loss_burst: NaN"):                    "out of range",
	withLink("queue: 0"):                           "would hold nothing",
	withLink("rate: 1Mbps, Rate: 2Mbps"):           "duplicate key",
	withLink("scheduler: ddr"):                     "did you mean drr?",
	withLink("queues: 9"):                          "from 1 to 8",
	withLink("queues: [{dscp: ef}, {dscp: [46]}]"): "46 already chooses queue 0",
	withLink("changes: [{state: down}]"):           "at is missing",
	withLink("changes: [{at: 1s, queues: 2}]"):     `unknown key "queues"`,

	withHost("ip: 10.0.0.256"):                            "not an IP address",
	withHost("ip: 10.0.0.1/33"):                           "bad length",
	withHost("ip: 127.0.0.1"):                             "loopback",
	withHost("ip: 169.254.0.1"):                           "gateway's address",
	withHost("ip: 192.168.0.255"):                         "broadcast address",
	withHost("ip: 'fd00::1'"):                             "put it under ipv6",
	withHost("ipv6: 'fd00::1', mtu: 576"):                 "too small for IPv6",
	withHost("mac: 01:00:00:00:00:01"):                    "multicast",
	withHost("prefixes: [10.1.2.3/16]"):                   "write 10.1.0.0/16",
	withHost("prefixes: [10.0.0.0/24]"):                   "holds 10.0.0.2, the address of host h2",
	withHost("sysctls: {kernel.panic: 1}"):                "not a host's own",
	withHost("sysctls: {net/../vm/swappiness: 1}"):        "not a host's own",
	withHost("commands: [echo a: b]"):                     "in quotes",
	withHost("routes: [{to: default}]"):                   "give via, dev or both",
	withHost("routes: [{to: default, via: 172.16.0.1}]"):  "on none of the host's subnets",
	withHost("routes: [{to: default, dev: eth1}]"):        `no interface "eth1"`,
	withHost("routes: [{to: 'fd00::/8', dev: eth0}]"):     "no IPv6 address",
	withHost("routes: [{to: 1.0.0.0/8, via: 'fd00::1'}]"): "other IP version",

	withSwitch("rules: [{action: dorp}]"):                          "did you mean drop?",
	withSwitch("rules: [{match: {dst: h1}}]"):                      "action is missing",
	withSwitch("rules: [{action: {output: 9}}]"):                   "2:34: switch s1: output: no link is on port 9",
	withSwitch("rules: [{action: {output: s2}}]"):                  "is on 2 ports",
	withSwitch("rules: [{action: {output: h2}}]"):                  "not linked to this switch",
	withSwitch("rules: [{action: {queue: 1}}]"):                    "no port has a queue 1",
	withSwitch("rules: [{match: {vlan: 5000}, action: drop}]"):     "from 0 to 4095",
	withSwitch("rules: [{match: {dst: h11}, action: drop}]"):       "did you mean h1?",
	withSwitch("routes: [{to: h1}]"):                               "has no ports",
	withSwitch("routes: [{to: h1, ports: 1}, {to: h1, ports: 2}]"): "duplicate route",
}

func TestOneMistakeGivesOneMessage(t *testing.T) {
	for text, want := range mistakes {
		_, err := Parse([]byte(text))
		wantError(t, text, err, want)
		if list, _ := errors.AsType[ErrorList](err); len(list) > 1 {
			t.Errorf("%s\ngives several messages:\n%v", text, err)
		}
	}
}

func TestTables(t *testing.T) {
	top := mustParse(t, "defaults: {link: {queues: 2}}\n"+withSwitch(`
    rules: [
      {priority: 5, match: {in_port: h1, dst: h2, protocol: UDP, dst_port: 0x1001/0xf000}, action: {output: 3, queue: 1}},
      {match: {eth_dst: "01:00:00:00:00:00/01:00:00:00:00:00", vlan: 0}, action: drop}],
    routes: [{to: default, ports: [s2, h1], select: vlan}]`))
	wantEqual(t, "rules", top.Switches[0].Rules, []Rule{
		{5, Match{InPort: 1, Dst: prefix("10.0.0.2/32"), Protocol: Exactly(17), DstPort: Ternary{0x1000, 0xf000}}, Action{Output: 3, Queue: new(1)}},
		{0, Match{EthDst: MACMatch{MAC{1}, MAC{1}}, VLAN: Exactly(0)}, Action{Drop: true}},
	})
	wantEqual(t, "routes", top.Switches[0].Routes, []Route{{prefix("0.0.0.0/0"), []Port{2, 3, 1}, ByVLAN}})
}

func TestQueuesAndChanges(t *testing.T) {
	l := mustParse(t, withLink(`ecn: 30kB, scheduler: drr, queues: [{}, {limit: 10, weight: 3, dscp: [ef, 8]}], reverse: {queues: []},
  changes: [{at: 1min, state: down}, {at: 2s, loss: 0, reverse: {delay: 1ms}}]`)).Links[0]
	wantEqual(t, "forward", l.Forward, Shape{
		Queue: Size{Packets: 1000}, ECN: Size{Bytes: 30000}, Scheduler: DeficitRoundRobin,
		Queues: []Queue{{}, {Limit: Size{Packets: 10}, Weight: 3, DSCP: []uint8{46, 8}}},
	})
	wantEqual(t, "reverse queues", l.Reverse.Queues, []Queue(nil))
	none := new(Probability(0))
	wantEqual(t, "changes", l.Changes, []Change{
		{At: 2 * time.Second, Forward: Patch{Loss: none}, Reverse: Patch{Loss: none, Delay: new(time.Millisecond)}},
		{At: time.Minute, State: LinkDown},
	})
}

func TestDefaults(t *testing.T) {
	const defaults = `defaults:
  link: {delay: 2ms}
  switch: {tpp_writes: false}
  host: {mtu: 9000, commands: [one], sysctls: {net.a: 1, net.b: 1}}
`
	top := mustParse(t, defaults+withHost("commands: two, sysctls: {net/b: false}"))
	wantEqual(t, "h1", []any{top.Hosts[0].Commands, top.Hosts[0].Sysctls}, []any{[]string{"one", "two"}, map[string]string{"net.a": "1", "net.b": "0"}})
	wantEqual(t, "h2", []any{top.Hosts[1].Commands, top.Hosts[1].Sysctls}, []any{[]string{"one"}, map[string]string{"net.a": "1", "net.b": "1"}})
	top = mustParse(t, defaults+"name: dc\ngenerate: fattree,4")
	wantEqual(t, "generated", []any{top.Name, top.Hosts[15].MTU, top.Switches[19].NoTPPWrites, top.Links[47].Reverse.Delay}, []any{"dc", 9000, true, 2 * time.Millisecond})
}

func TestOneNodeStandsForAList(t *testing.T) {
	top := mustParse(t, "{hosts: h1, switches: s1, links: [[h1, s1]]}")
	if len(top.Hosts) != 1 || top.Switch("s1") == nil {
		t.Errorf("got %+v", top)
	}
}
