//go:build linux

package prompt

import (
	"fmt"
	"testing"
	"time"
)

func TestAQMsAndTracesAtThePrompt(t *testing.T) {
	simulate(t, pair, func(r rig) {
		r.want("link s1 s2 set aqm=pie target 5ms trace="+r.file("lte.up", "1\n1\n")+"\ntpp h1 h2 PUSH [Queue:AQM]; PUSH [Link:CapacityMbps]",
			"hop 0: Queue:AQM=4 Link:CapacityMbps=24\nhop 1: Queue:AQM=0 Link:CapacityMbps=0\n")
		r.want("add host h9\nadd link h9 s1 rate=1Mbps aqm=codel\nstats h9",
			"from to packets bytes queue utilization marked\nh9:eth0 s1:3 0 0 0 - 0\n\n"+
				"link capacity queue aqm sojourn probability marked dropped\nh9:eth0->s1:3 1Mbps 0 codel 0s 0.00% 0 0\n\nno drops\n")
	})
}

func TestStatsCountMarksAtHostsAndSwitches(t *testing.T) {
	const text = "{generate: minimal, defaults: {host: {sysctls: {net.ipv4.tcp_ecn: 1}}}}"
	for _, ends := range [][2]string{{"h1", "s1"}, {"s1", "h2"}} {
		simulate(t, text, func(r rig) {
			out, _, err := r.run(fmt.Sprintf("link %s %s set rate=10Mbps ecn=5\niperf h1 h2 1", ends[0], ends[1]))
			if err != nil {
				t.Fatal(out, err)
			}
			time.Sleep(time.Second) // the queue drains
			marks := r.network.Link(ends[0], ends[1]).Stats().Queues[0].Marked
			if marks == 0 {
				t.Fatalf("%v marked nothing", ends)
			}
			r.has("stats "+ends[0], fmt.Sprintf(" %d\n\nno drops", marks))
		})
	}
}
