//go:build linux

package emu_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/tppnet/tppnet/emu"
	"github.com/tppnet/tppnet/emu/emutest"
	"github.com/tppnet/tppnet/topo"
)

func TestAFilesChangesSetAndEndAQMsAndTraces(t *testing.T) {
	dir := t.TempDir()
	check(t, os.WriteFile(filepath.Join(dir, "slow.trace"), []byte("4\r\n"), 0o666)) // 250 packets a second
	check(t, os.WriteFile(filepath.Join(dir, "net.yaml"), []byte(`
hosts: [h1, h2]
links:
  - between: [h1, h2]
    rate: 100Mbps
    changes:
      - {at: 1s, forward: {trace: slow.trace, aqm: codel}}
      - {at: 2s, aqm: none, trace: [2]}
      - {at: 3s, trace: none}`), 0o666))
	emutest.Simulate(t, must(topo.Load(filepath.Join(dir, "net.yaml"))), func(t *testing.T, n *emu.Network) {
		defer must(n.Host("h2").ListenPacket("udp", ":9")).Close()
		c, link, start := must(n.Host("h1").Dial("udp", "h2:9")), n.Link("h1", "h2"), time.Now()
		defer c.Close()
		must(c.Write(nil)) // the neighbour is found
		for second, want := range []struct {
			sent  uint64
			drops bool
		}{{200, false}, {62, true}, {125, false}, {200, false}} {
			time.Sleep(time.Until(start.Add(time.Duration(second)*time.Second + time.Millisecond)))
			before := link.Stats()
			for range 200 {
				must(c.Write(make([]byte, 1472)))
				time.Sleep(10 * time.Microsecond)
			}
			time.Sleep(248 * time.Millisecond)
			after := link.Stats()
			sent, drops := after.Sent.Packets-before.Sent.Packets, after.Queues[0].AQMDrops-before.Queues[0].AQMDrops
			if sent != want.sent || (drops > 0) != want.drops {
				t.Errorf("from %d s on, %d packets left in 250 ms and the AQM dropped %d; want %+v", second, sent, drops, want)
			}
		}
	})
}

func TestEachAQMAndATraceHoldAtALinuxHostsPort(t *testing.T) {
	for _, aqm := range []string{"red weight 0.5", "codel target 1ms interval 5ms", "fq_codel target 1ms interval 5ms", "pie target 1ms tupdate 1ms max_burst 1ms"} {
		t.Run(aqm, func(t *testing.T) {
			t.Parallel()
			n := emutest.StartYAML(t, fmt.Sprintf("{hosts: [h1, h2], links: [{between: [h1, h2], changes: [{at: 0s, forward: {trace: [2], aqm: %s}}]}]}", aqm))
			defer must(n.Host("h2").ListenPacket("udp", ":9")).Close()
			c, link := must(n.Host("h1").Dial("udp", "h2:9")), n.Link("h1", "h2")
			defer c.Close()
			before, start := link.Stats().Sent.Bytes, time.Now()
			eventually(t, "the AQM drops, and 20 packets have left", func() bool {
				for range 10 {
					must(c.Write(make([]byte, 1472)))
				}
				s := link.Stats()
				return s.Queues[0].AQMDrops > 0 && s.Sent.Bytes-before >= 20*1514
			})
			// A busy machine can only add time. The spare packets are for the moments of reading.
			if sent, took := (link.Stats().Sent.Bytes-before)/1514, time.Since(start); sent > uint64(took/(2*time.Millisecond))+3 {
				t.Errorf("%d packets left in %v, and the trace allows one in 2 ms", sent, took)
			}
		})
	}
}
