package topo

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"gopkg.in/yaml.v3"

	"github.com/tppnet/tppnet/internal/suggest"
)

var (
	p4End        = regexp.MustCompile(`^(.+)-[pP](\d+)$`)
	p4SwitchKeys = []string{"runtime_json", "cli_input", "program"}
	p4Gateway    = regexp.MustCompile(`^(?:route add default gw|ip route add default via) (\S+)(?: dev \S+| eth0)?$`)
	p4Neighbour  = regexp.MustCompile(`^arp (?:-i \S+ )?-s (\S+) \S+$`)
)

// isP4 looks for what only a topology.json of the P4 tutorials has. A file
// without any of it means the same in both formats.
func isP4(root *yaml.Node) bool {
	declared := map[string]bool{}
	for _, section := range []*yaml.Node{find(root, "hosts"), find(root, "switches")} {
		for _, item := range items(section) {
			declared[strings.ToLower(item.Value)] = true
			if name := find(item, "name"); name != nil {
				declared[strings.ToLower(name.Value)] = true
			}
			for _, e := range pairs(item) {
				declared[strings.ToLower(e.key.Value)] = true
				if slices.ContainsFunc(p4SwitchKeys, func(key string) bool { return find(e.value, key) != nil }) {
					return true
				}
			}
		}
	}
	for _, link := range items(find(root, "links")) {
		for i, end := range items(link) {
			name := strings.ToLower(end.Value)
			if i == 2 && withUnit(name, "ms") != name || p4End.MatchString(name) && !declared[name] {
				return true
			}
		}
	}
	return false
}

// A p4Reader reads a topology.json of the P4 tutorials.
type p4Reader struct {
	reader
	t        *Topology
	switches map[string]bool
	leftOut  map[string]bool // keys
	// dropped and kept count the hosts' commands.
	dropped, kept int
}

func (r reader) p4(root *yaml.Node) (*Topology, error) {
	p := &p4Reader{reader: r, t: &Topology{}, switches: map[string]bool{}, leftOut: map[string]bool{}}
	t := p.t
	r.mark(t, at(root))
	o := p.known(root, "hosts", "switches", "links")
	hosts, switches, links := r.declarations(o.section("hosts"), "hosts"), r.declarations(o.section("switches"), "switches"), items(o.section("links"))
	if !r.fits(root, len(hosts), len(switches), len(links), Host{}) {
		return nil, r.err()
	}
	t.Hosts, t.Switches = make([]Host, len(hosts)), make([]Switch, len(switches))
	for i, d := range hosts {
		h := &t.Hosts[i]
		r.declare(declaration{name: d.name}, "host", h, &h.Name, nil)
		r.host(p.known(d.body, "ip", "mac", "commands"), h)
		p.dropGatewayCommands(h)
	}
	for i, d := range switches {
		s := &t.Switches[i]
		r.declare(declaration{name: d.name}, "switch", s, &s.Name, nil)
		p.known(d.body)
		p.switches[strings.ToLower(s.Name)] = true
	}
	t.Links = list(r, links, p.link)

	t.Notes = []string{"P4 programs and table entries are not used: the switches route along shortest paths"}
	t.noteLeftOut("keys", p.leftOut)
	t.noteCount(p.dropped, "commands left out because they only set a host's gateway or its ARP entry, which tppnet sets itself")
	t.noteCount(p.kept, "other commands kept, to be run when the network starts")
	return resolve(t, r.report, nil)
}

// known reads the given keys of a map. Others are left out with a note, unless
// they look like misspellings.
func (p *p4Reader) known(n *yaml.Node, keys ...string) object {
	ours := &yaml.Node{Kind: yaml.MappingNode}
	for _, e := range p.entries(n, "its settings", keyword) {
		if _, near := suggest.Closest(e.key.Value, keys); near {
			ours.Content = append(ours.Content, e.key, e.value)
		} else {
			p.leftOut[keyword(e.key.Value)] = true
		}
	}
	return p.object(ours, "its settings", keys)
}

func (p *p4Reader) dropGatewayCommands(h *Host) {
	gateways := map[string]bool{}
	for _, command := range h.Commands {
		if m := matchWords(p4Gateway, command); m != nil {
			gateways[m[1]] = true
		}
	}
	p.dropped += len(h.Commands)
	h.Commands = slices.DeleteFunc(h.Commands, func(command string) bool {
		m := matchWords(p4Neighbour, command)
		return m != nil && gateways[m[1]] || matchWords(p4Gateway, command) != nil
	})
	p.dropped -= len(h.Commands)
	p.kept += len(h.Commands)
}

// matchWords matches a command however its words are spaced.
func matchWords(form *regexp.Regexp, command string) []string {
	return form.FindStringSubmatch(strings.Join(strings.Fields(command), " "))
}

// link reads [a, b, latency in ms, rate in Mb/s], of which the numbers are optional.
func (p *p4Reader) link(n *yaml.Node, l *Link) {
	p.subject = "link"
	parts := items(n)
	if len(parts) < 2 || len(parts) > 4 {
		p.failAt(at(n), `write ["h1", "s1-p1"], and after that, if you wish, the latency in ms and the rate in Mb/s`)
		return
	}
	for i, end := range []*Endpoint{&l.A, &l.B} {
		read(p.reader, parts[i], "end", end, p.end)
	}
	p.subject = linkLabel(l)
	var patch Patch
	for i, part := range parts[2:] {
		if key, unit := "delay", "ms"; !isNull(part) {
			if i == 1 {
				key, unit = "rate", "Mbps"
			}
			p.scalar(part, "its", func(s string) error { return patch.set(key, withUnit(s, unit)) })
		}
	}
	patch.Apply(&l.Forward)
	patch.Apply(&l.Reverse)
}

func (p *p4Reader) end(s string) (Endpoint, error) {
	m := p4End.FindStringSubmatch(s)
	if m == nil || p.switches[strings.ToLower(s)] {
		return Endpoint{Node: s}, nil
	}
	port, err := parsePort(m[2])
	if err != nil {
		return Endpoint{}, fmt.Errorf("%s: port %w", quote(s), err)
	}
	return Endpoint{Node: m[1], Port: port}, nil
}
