//go:build linux

package main

import (
	"encoding/json"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// These are the figures by which Mininet's own tests accept a machine.
var mininetsLink = []string{"run", "--topo", "minimal", "--link", "tc,bw=10,delay=10ms"}

// measureUntilFair runs a script, and judges its output. A miss is tried again only
// if the fidelity report says that the machine did not keep up.
func measureUntilFair(t *testing.T, script string, good func(stdout string) bool) {
	for attempt := 1; ; attempt++ {
		got := tppnet(t, script+"\nfidelity\n", mininetsLink...)
		if got.status == 0 && good(got.stdout) {
			return
		}
		if attempt == 5 || !strings.Contains(got.stdout, "could not keep up") {
			t.Fatalf("attempt %d: %+v", attempt, got)
		}
	}
}

func TestIperf3GetsTheLinksRate(t *testing.T) {
	needNetworks(t, "iperf3", "ss")
	const script = `h2 iperf3 -s -1 >/dev/null &
h2 until ss -Hltn | grep -q 5201; do sleep 0.05; done
h1 iperf3 -c h2 -t 5 --json`
	measureUntilFair(t, script, func(stdout string) bool {
		var report struct {
			End struct {
				Received struct {
					Rate float64 `json:"bits_per_second"`
				} `json:"sum_received"`
			}
		}
		err := json.NewDecoder(strings.NewReader(stdout)).Decode(&report)
		mbps := report.End.Received.Rate / 1e6
		t.Logf("%.2f Mb/s", mbps)
		return err == nil && mbps >= 9.0 && mbps <= 10.1
	})
}

func TestPingGetsTheLinksDelay(t *testing.T) {
	needNetworks(t, "ping")
	// The median, so that one ping which waits for the processor is no miss.
	measureUntilFair(t, "h1 ping -n -c 21 -i 0.05 h2", func(stdout string) bool {
		var times []float64
		for _, m := range regexp.MustCompile(`time=([\d.]+) ms`).FindAllStringSubmatch(stdout, -1) {
			ms, _ := strconv.ParseFloat(m[1], 64)
			times = append(times, ms)
		}
		slices.Sort(times)
		t.Logf("%v ms", times)
		return len(times) == 21 && times[0] >= 40 && times[10] <= 41
	})
}

func TestPingallLosesNothingOnEveryGenerator(t *testing.T) {
	needNetworks(t)
	specs := []string{"minimal", "single,8", "reversed,4", "linear,4,2", "tree,2,3", "torus,4,4", "dumbbell,3", "leafspine,3,2,2", "fattree,4"}
	unknown := tppnet(t, "", "run", "--topo", "zzzzzzzz").stderr
	for i, spec := range specs {
		if len(specs) != len(runGenerators) || !strings.HasPrefix(spec, runGenerators[i]) || !strings.Contains(unknown, runGenerators[i]) {
			t.Fatalf("the lists of generators differ: %v, %v, %s", specs, runGenerators, unknown)
		}
		got := tppnet(t, "pingall 30s", "run", "--topo", spec, "--link", "tc,bw=10,delay=1ms,max_queue_size=20")
		if got.status != 0 || !strings.Contains(got.stdout, ": 0% dropped") || strings.Contains(got.stdout, "X") {
			t.Errorf("%s: %+v", spec, got)
		}
	}
}

func TestALinkLosesPingAndRegainsIt(t *testing.T) {
	needNetworks(t, "ping")
	got := tppnet(t, "h1 ping -c 1 -W 30 h2\nlink s1 h2 down\nh1 ping -c 1 -W 0.5 h2\nlink s1 h2 up\nh1 ping -c 1 -W 30 h2\n", "run")
	losses := strings.Join(regexp.MustCompile(`\d+%`).FindAllString(got.stdout, -1), " ")
	if losses != "0% 100% 0%" || got.status != 1 || !strings.HasPrefix(got.stderr, "stdin:3: ") {
		t.Errorf("got %+v", got)
	}
}
