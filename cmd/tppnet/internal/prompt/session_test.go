//go:build linux

package prompt

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/gopacket/pcapgo"
	"golang.org/x/text/encoding/unicode"

	"github.com/tppnet/tppnet/emu"
	"github.com/tppnet/tppnet/emu/emutest"
	"github.com/tppnet/tppnet/topo"
)

func TestMain(m *testing.M) { emutest.Main(m) }

// h1 --- s1 === s2 --- h2
const pair = `
hosts: [h1, h2]
switches: {s1: , s2: {id: 7}}
links: [[h1, s1], {between: [s1, s2], rate: 10Mbps, queue: 50}, ["s2:5", h2]]`

type rig struct {
	*Session
	t   *testing.T
	dir string
}

func start(t *testing.T, text string) rig {
	t.Parallel()
	return newRig(t, emutest.StartYAML(t, text))
}

func simulate(t *testing.T, text string, test func(rig)) {
	emutest.SimulateYAML(t, text, func(t *testing.T, n *emu.Network) { test(newRig(t, n)) })
}

func newRig(t *testing.T, n *emu.Network) rig {
	r := rig{t: t, dir: t.TempDir()}
	open := func(name string) *os.File {
		f, err := os.OpenFile(filepath.Join(r.dir, name), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { f.Close() })
		return f
	}
	r.Session = New(n, open("stdout"), open("stderr"))
	t.Cleanup(func() { r.Close() })
	return r
}

func (r rig) file(name, text string) string {
	path := filepath.Join(r.dir, name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		r.t.Fatal(err)
	}
	return path
}

// run returns what a script prints, with runs of spaces made one.
func (r rig) run(script string) (stdout, stderr string, err error) {
	err = r.Script(r.t.Context(), "in", strings.NewReader(script))
	take := func(f *os.File) string {
		text, _ := os.ReadFile(f.Name())
		f.Truncate(0)
		return regexp.MustCompile(" +").ReplaceAllString(string(text), " ")
	}
	return take(r.stdout), take(r.stderr), err
}

func (r rig) want(script, want string) {
	r.t.Helper()
	if stdout, stderr, err := r.run(script); stdout != want || err != nil {
		r.t.Errorf("%s\nprinted\n%s%s%v\nwant\n%s", script, stdout, stderr, err, want)
	}
}

func TestListings(t *testing.T) {
	r := start(t, pair)
	r.want("nodes # all", "available nodes are:\nh1 h2 s1 s2\n")
	r.want("net", "h1 eth0<->s1:1\nh2 eth0<->s2:5\ns1 1<->h1:eth0 2<->s2:1\ns2 1<->s1:2 5<->h2:eth0\n")
	r.want("dump", "host h1 10.0.0.1 eth0 02:00:00:00:00:01 10.0.0.1/8\nhost h2 10.0.0.2 eth0 02:00:00:00:00:02 10.0.0.2/8\n"+
		"switch s1 10.254.0.1 id 1\nswitch s2 10.254.0.2 id 7\n")
	r.want("pingpair", "*** Ping: testing ping reachability\nh1 -> h2\nh2 -> h1\n*** Results: 0% dropped (2/2 received)\n")
	r.want("routes S2", "switch to node packets ports\ns2 10.0.0.1/32 h1 2 1 (s1)\ns2 10.0.0.2/32 h2 2 5 (h2)\ns2 10.254.0.1/32 s1 0 1 (s1)\n")
	r.want("stats h2", "from to packets bytes queue utilization marked\nh2:eth0 s2:5 2 100 0 - 0\n\nno drops\n")
	if stdout, _, _ := r.run("fidelity\nfidelity reset\nfidelity"); !regexp.MustCompile(`(?s)\(4 packets.*\(0 packets`).MatchString(stdout) {
		t.Errorf("got %s", stdout)
	}
}

func TestChangingTheNetwork(t *testing.T) {
	r := start(t, "{hosts: [h1, h2], switches: [s1, s2], links: [[h1, s1], [s1, s2], [s1, s2], [s2, h2]], defaults: {link: {queue: 9}}}")
	r.want("link s2 s1 set rate=1Mbps loss=1%\nlink s1:3 s2 down\nlink s1 h1:eth0 set forward delay=2ms\nlink s2 h2 set reverse queue=5\nlinks",
		"h1:eth0<->s1:1 up queue=9; reverse: delay=2ms queue=9\ns1:2<->s2:1 up rate=1Mbps loss=1% queue=9\n"+
			"s1:3<->s2:2 down rate=1Mbps loss=1% queue=9\ns2:3<->h2:eth0 up queue=9; reverse: queue=5\n")
	for _, c := range []struct {
		script string
		down   int
	}{
		{"link s1 s2 down", 2}, {"link s1 s2 up", 0}, {"switch s1 stop", 3}, {"switch s1 up", 0}, {"partition h1 h2", 2}, {"heal", 0},
	} {
		if stdout, stderr, err := r.run(c.script + "\nlinks"); err != nil || strings.Count(stdout, " down ") != c.down {
			t.Errorf("%s:\n%s%s", c.script, stdout, stderr)
		}
	}
	stdout, _, err := r.run("link s1 s2 set loss=100%\npingall 1s\nstats")
	if !errors.Is(err, ErrFailed) || !strings.Contains(stdout, "h1 -> X\nh2 -> X\n*** Results: 100% dropped (0/2") || strings.Count(stdout, "link-loss 1\n") != 2 {
		t.Errorf("got %v:\n%s", err, stdout)
	}
}

func TestTPPs(t *testing.T) {
	r := start(t, pair)
	r.want("trace h1 h2", "hop switch in out queue utilization\n1 s1 1 2 0 0.0%\n2 s2 1 5 0 0.0%\n")
	const ids = "hop 0: Switch:SwitchID=7\nhop 1: Switch:SwitchID=1\n"
	r.want("tpp h2 h1 PUSH [Switch:SwitchID]", ids)
	r.want("tpp h2 s1 '.wordsize 16; .hops 4; PUSH [Switch:SwitchID]'", ids)
	r.want("tpp h2 h1 "+r.file("my probe.tpp", "\ufeff# who\r\nPUSH [Switch:SwitchID]\r\n"), ids)
	r.want("tpp h1 h2 STORE [Stage4:Reg7], [Packet:Word[0]]; PacketMemory: 5000000000", "hop 0:\nhop 1:\n")
	r.want("tpp h1 s1 PUSH [Stage4:Reg7]", "hop 0: Stage4:Reg7=5000000000\n")
	r.want("switch s2 maintenance 5 on\ntpp h1 h2 PUSH [Link:Status]", "hop 0: Link:Status=3\nhop 1: Link:Status=15\n")
	r.want("switch s2 maintenance 5 off\ntpp h1 h2 PUSH [Link:Status]", "hop 0: Link:Status=3\nhop 1: Link:Status=7\n")
	r.want("tpp h1 s1 "+strings.Repeat("PUSH [Switch:ID];", 6), "hop 0:"+strings.Repeat(" Switch:SwitchID=1", 6)+"\n")
}

func TestCapture(t *testing.T) {
	r := start(t, pair)
	path := filepath.Join(r.dir, "a link.pcapng")
	_, stderr, _ := r.run("capture s1 s2 " + path + "\npingall\ncapture h1 s1 " + path + "\ncapture s2 s1 other\ncapture s2 s1 off\npingall")
	if !strings.Contains(stderr, "in:3: ") || !strings.Contains(stderr, "in:4: ") || strings.Count(stderr, "\n") != 2 {
		t.Errorf("got %s", stderr)
	}
	data, _ := os.ReadFile(path)
	packets, err := pcapgo.NewNgReader(bytes.NewReader(data), pcapgo.DefaultNgReaderOptions)
	count := -1
	for ; err == nil; count++ {
		_, _, err = packets.ReadPacketData()
	}
	if count != 4 {
		t.Errorf("%d packets, then %v", count, err)
	}
}

func TestShellCommands(t *testing.T) {
	r := start(t, "{hosts: [h1, net, a.b], switches: [s1], links: [[h1, s1]]}")
	machine, _ := os.Hostname()
	dir, _ := os.Getwd()
	r.want("h1 uname -n; echo h1 net '#' && pwd\nNET uname -n\na.b cat\ns1 ls /sys/class/net\nsh uname -n\nh1 echo \\&",
		"h1\nh1 net #\n"+dir+"\nnet\nlo\np1\n"+machine+"\n&\n")
}

func TestJobs(t *testing.T) {
	r := start(t, pair)
	r.want("h1 sleep 1000 &\nh1 tail -f /dev/null & # forever\nh2 echo first; sleep 1000&\nsh sleep 1000 &\njobs",
		"first\nh1 %1 sleep 1000 &\nh1 %2 tail -f /dev/null & # forever\nh2 %1 echo first; sleep 1000&\nsh %1 sleep 1000 &\n")
	jobs := slices.Clone(r.jobs)
	r.want("h1 kill %tail\nh2 kill -9 %1", "")
	<-jobs[1].ended
	<-jobs[2].ended
	r.want("h1 jobs\nh2 jobs", "h1 %1 sleep 1000 &\n")

	fifo, last := filepath.Join(r.dir, "ready"), filepath.Join(r.dir, "last")
	r.want("sh mkfifo "+fifo+"\nh2 (trap 'echo words >"+last+"; exit' TERM; sleep 1000 & echo >"+fifo+"; wait) &\nsh cat "+fifo, "\n")
	r.Close()
	if text, _ := os.ReadFile(last); string(text) != "words\n" || slices.ContainsFunc(jobs, func(j *job) bool { return j.running() }) {
		t.Errorf("a job wrote %q as it ended, or one still runs", text)
	}
}

func TestScripts(t *testing.T) {
	r := start(t, pair)
	const script = "# café\r\n\r\n  h1\techo é\r\nsh echo b"
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(script)
	for _, text := range []string{script, "\ufeff" + script, wide, strings.ReplaceAll(script, "\n", "")} {
		r.want(text, "é\nb\n")
		r.want("source '"+r.file("a script", text)+"'", "é\nb\n")
	}
	r.want("source "+r.file("leave", "sh echo a\nquit\nsh echo b")+"\nsh echo c", "a\n")
	for _, end := range []string{"", "exit"} {
		failing := r.file("failing", "h1 false\nh1 echo on\n"+end)
		if stdout, stderr, err := r.run("source " + failing); stdout != "on\n" || stderr != failing+":1: h1 false: exit status 1\n" || err != ErrFailed {
			t.Errorf("got %q, %q, %v", stdout, stderr, err)
		}
	}
	if _, _, err := r.run("\r\n" + strings.Repeat("x", longestLine+1)); err == nil || !strings.Contains(err.Error(), "in:2: the line is longer") {
		t.Errorf("got %v", err)
	}
}

func TestMistakes(t *testing.T) {
	r := start(t, pair)
	loop := r.file("loop", "source "+filepath.Join(r.dir, "loop"))
	for line, want := range map[string]string{
		"pingal":                   "did you mean pingall?",
		"zzzzzzzz":                 "see help",
		"xterm h1":                 "tppnet exec",
		"h1":                       "give h1 a command",
		"h1 exit 3":                "in:1: h1 exit 3: exit status 3",
		"h1 kill -9 $$":            "killed",
		"h1 ( &":                   "exit status 2",
		"h1 kill %1":               "no job %1",
		"h1 kill -LOUD %1":         "no signal",
		"h1 a\x00b":                "NUL",
		"nodes h1":                 "usage: nodes",
		"link s1 s2":               "usage: link",
		"link h1 h2 down":          "a link between h1 and h2",
		"link s1 s2 set":           "say what to set",
		"link s1 s2 set rate=5":    "write 5Mbps",
		"link s1 s2 set loss=101%": "101%",
		"switch h1 down":           "h1 is a host",
		"iperf h1 s1":              "s1 is a switch",
		"link s1 s2 set delay=1ms reverse delay=2ms": "a second command",
		"partition h3":                 `"h3"`,
		"routes h1":                    "h1 ip route",
		"stats s3":                     "did you mean",
		"pingall NaN":                  "not a time",
		"iperf h1":                     "usage: iperf",
		"iperf h1 H1":                  "not h1 twice",
		"iperf h1 h2 0":                "not a time",
		"trace h1 h1":                  "name two nodes",
		"tpp h1 h2 PUSH [Link:IDD]":    "program:1:6: unknown address",
		"tpp h1 h2 missing.tpp":        "missing.tpp",
		"capture s1 s2 off":            "not being captured",
		"capture s1 s2 /no/such/place": "/no/such/place",
		"source /dev/zero":             "larger than",
		"source " + r.dir:              "directory",
		"source " + loop:               "would never end",
	} {
		if stdout, stderr, err := r.run(line); err != ErrFailed || stdout != "" || !strings.Contains(stderr, want) {
			t.Errorf("%q: got %v, %q and %q; want %q", line, err, stdout, stderr, want)
		}
	}
}

func TestCompletion(t *testing.T) {
	r := start(t, pair)
	r.file("probe.tpp", "")
	for line, want := range map[string]string{
		"ping":                      "pingall |pingpair ",
		"H":                         "h1 |h2 |heal |help ",
		"link s1 ":                  "h1 |s2 ",
		"link s1 s2 ":               "down |set |unplug |up ",
		"link s1 s2 set rate=1 de":  "delay=",
		"time switch ":              "s1 |s2 ",
		"iperf h1 ":                 "h1 |h2 ",
		"stats h1 h2 s":             "s1 |s2 ",
		"nodes ":                    "",
		"h1 unam":                   "uname ",
		"h1 echo é h2":              "h2 ",
		"tpp h1 h2 PUSH [Switch:Sw": "[Switch:SwitchID]",
		"source " + r.dir + "/pr":   r.dir + "/probe.tpp ",
	} {
		head, words, tail := r.complete(line+" rest", len([]rune(line)))
		if got := strings.Join(words, "|"); got != want || tail != " rest" || head != line[:strings.LastIndex(line, " ")+1] {
			t.Errorf("%q: got %q, %q, %q", line, head, got, tail)
		}
	}
	for _, setting := range shapeSettings {
		if _, err := topo.ParsePatch(setting + "1"); err != nil && strings.Contains(err.Error(), "unknown setting") {
			t.Error(err)
		}
	}
}

// Whatever is typed, a verb answers and the settings stay valid.
func TestRandomLines(t *testing.T) {
	r := start(t, pair)
	random := rand.New(rand.NewPCG(3, 4))
	heads := []string{"link", "switch", "routes", "stats", "partition", "heal", "fidelity", "help", "links", "jobs"}
	words := []string{"h1", "S1", "s2", "s1:2", "h1:eth0", "h1:eth65535", ":", "up", "down", "set", "reverse", "rate=1Mbps", "delay=-1s", "loss=", "=", "#", "é", `"`}
	for range 3000 {
		line := heads[random.IntN(len(heads))]
		for range random.IntN(6) {
			line += " " + words[random.IntN(len(words))]
		}
		r.complete(line, random.IntN(len([]rune(line))+1))
		if err := r.Do(t.Context(), line); err == errUsage || err != nil && err.Error() == "" {
			t.Fatalf("%s: %v", line, err)
		}
	}
	for _, l := range r.network.Links() {
		if err := l.Shape().Validate(); err != nil {
			t.Error(err)
		}
	}
}

func TestTheManualHasEveryVerb(t *testing.T) {
	page, err := os.ReadFile("../../../../docs/cli.md")
	for _, v := range verbs() {
		if row := "| `" + strings.ReplaceAll(v.usage(), "|", `\|`) + "` |"; !strings.Contains(string(page), row) {
			t.Errorf("docs/cli.md lacks %s (%v)", row, err)
		}
	}
}
