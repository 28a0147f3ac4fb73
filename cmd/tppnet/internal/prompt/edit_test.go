//go:build linux

package prompt

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// has checks that what a script prints, to either stream, has each of the parts.
func (r rig) has(script string, parts ...string) {
	r.t.Helper()
	stdout, stderr, _ := r.run(script)
	for _, part := range parts {
		if !strings.Contains(stdout+stderr, part) {
			r.t.Errorf("%s\nprinted\n%s%s\nwhich lacks %q", script, stdout, stderr, part)
		}
	}
}

func addAndRemove(r rig) {
	r.want("add host h9 ip=10.0.0.99 mtu=1400\nadd switch s9 id=9\nadd link H9:eth1 s9:3 rate=10Mbps delay=5ms queue=7\nadd link s9 s1\nnet",
		"h1 eth0<->s1:1\nh2 eth0<->s2:5\nh9 eth1<->s9:3\ns1 1<->h1:eth0 2<->s2:1 3<->s9:1\ns2 1<->s1:2 5<->h2:eth0\ns9 1<->s1:3 3<->h9:eth1\n")
	r.has("links\ndump\nroutes s9", "h9:eth1<->s9:3 up rate=10Mbps delay=5ms queue=7\n", "host h9 10.0.0.99 ", " id 9\n", "s9 10.0.0.99/32 h9 0 3 (h9)")
	path := filepath.Join(r.dir, "new.pcapng")
	r.has("capture h9 s9 "+path+"\npingall\nstats h9\ntrace h9 h2", "(6/6 received)", "h9:eth1 s9:3 4 200 0 - 0\n", "1 s9 3 1 0", "3 s2 1 5 0")
	r.want("remove link s1 s9\nnet", "h1 eth0<->s1:1\nh2 eth0<->s2:5\nh9 eth1<->s9:3\ns1 1<->h1:eth0 2<->s2:1\ns2 1<->s1:2 5<->h2:eth0\ns9 3<->h9:eth1\n")
	r.want("remove s9\nremove h9\nnodes", "available nodes are:\nh1 h2 s1 s2\n")
	if info, err := os.Stat(path); err != nil || info.Size() < 8*50 || len(r.captures) > 0 {
		r.t.Errorf("the capture of a removed link was not finished: %v", err)
	}
	r.has("add host h9\nadd link h9 s2\npingall\ntpp h9 h2 PUSH [Switch:SwitchID]", "(6/6 received)", "hop 0: Switch:SwitchID=7\n")
}

func TestAddAndRemove(t *testing.T) {
	simulate(t, pair, addAndRemove)
	r := start(t, pair)
	addAndRemove(r)
	r.want("h9 sleep 60 &\nh1 sleep 60 &\nh2 sleep 60 &\nremove h9\ncrash h1\njobs", "h2 %1 sleep 60 &\n")
	r.has("h1 true\nrestart h1\nh1 hostname", "h1 has crashed; restart it first", "h1\n")
}

func TestBadEditsChangeNothing(t *testing.T) {
	simulate(t, pair, func(r rig) {
		before, _, _ := r.run("net\ndump")
		for line, want := range map[string]string{
			"add":                      "usage: add host|switch|link",
			"add router r1":            "usage",
			"add link h1 rate=1Mbps":   "usage",
			"add host H1":              "already a node h1",
			"add host h9 ip=10.0.0.1":  "10.0.0.1",
			"add host h9 ip=ten":       `"ten"`,
			"add host h9 colour=red":   "one of: ip= ipv6=",
			"add switch s9 id=7":       "s2",
			"add link h1 s7":           `no node "s7"`,
			"add link h1 s1:2":         "port 2",
			"add link h1 s1:x":         "names no port",
			"add link h1 s2 rate=100":  "has no unit",
			"remove h7":                `no node "h7"`,
			"remove link h1 h2":        "a link between h1 and h2",
			"split h1, h2":             "lacks a name",
			"split h1 s1":              "s1 is a switch",
			"between h1 h1 block":      "name two",
			"between h1 h2 set":        "say what to set",
			"between h1 h2 block more": "usage",
			"crash s1":                 "s1 is a switch",
			"restart h1":               "is running",
			"h1 ip address":            "are in memory",
			"h1 sleep 1 &":             "are in memory",
		} {
			r.has(line, want)
		}
		r.want("net\ndump", before)
	})
}

func TestFaults(t *testing.T) {
	simulate(t, "{generate: 'single,3', defaults: {link: {rate: 10Mbps, delay: 1ms}}}", func(r rig) {
		r.has("split h1,h2 h3\npingall\nstats", "h1 -> h2 X\nh2 -> h1 X\nh3 -> X X\n", "h3 split 2\n")
		r.has("trace h1 h3", "h3 dropped 16 arriving packets as split; undo that with: heal")
		r.has("heal\nbetween h2 h1 block\ntrace h1 h2\npingall", "h1 dropped 16 arriving packets as pair-blocked; undo that with: between h2 h1 clear", "(4/6 received)")
		r.has("between h2 h1 clear\nbetween h1 h2 set rate=1Mbps queue=20\niperf h1 h2\nbetween h1 h2 reset", " Kbits/sec")
		r.has("between h1 h2 clear\ncrash h3\nnodes\ndump\npingall\nstats h3\ntrace h1 h3",
			"s1\ncrashed: h3\n", "/8, crashed\n", "h3 -> X X\n", "no answer; crashed: h3", "h3 host-down 2\n", "h3 has crashed")
		r.has("restart h3\npingall\ntrace h3 h1", "(6/6 received)", "1 s1 3 1")
	})
}

func TestNodesKeepTheNamesOfNewerVerbs(t *testing.T) {
	r := start(t, "{hosts: [add, remove, split, between, crash, restart, macs, logs]}")
	for _, name := range yielding {
		r.want(name+" hostname", name+"\n")
	}
	r.want(":remove add\nadd host h9\n:crash h9\nnodes", "available nodes are:\nremove split between crash restart macs logs h9\ncrashed: h9\n")
}

func TestCompletingEdits(t *testing.T) {
	simulate(t, pair, func(r rig) {
		r.want("add host h9\ncrash h2", "")
		for line, want := range map[string][]string{
			"add s":                 {"switch "},
			"add host h8 ip":        {"ip=", "ipv6="},
			"add link s1 h":         {"h1 ", "h2 ", "h9 "},
			"add link s1 h9 ra":     {"rate="},
			"remove l":              {"link "},
			"remove link s2 ":       {"h2 ", "s1 "},
			"split h1 h2,h9":        {"h2,h9 "},
			"restart ":              {"h2 "},
			"between h1 h2 b":       {"block "},
			"between h1 h2 set del": {"delay="},
		} {
			if _, got, _ := r.complete(line, len(line)); !slices.Equal(got, want) {
				r.t.Errorf("%q: got %q, want %q", line, got, want)
			}
		}
	})
}
