package prompt

import (
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/tppnet/tppnet/emu"
	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/topo"
)

func (s *Session) stats(_ context.Context, a arguments) error {
	names := a.words()
	for i, name := range names {
		node, ok := s.node(name)
		if !ok {
			return s.noSuchNode(name)
		}
		names[i] = node.name
	}
	if len(names) == 0 {
		names = s.nodeNames()
	}
	var drops, managed, fragmented strings.Builder
	note := func(where string, d tppswitch.Drops) {
		for _, reason := range slices.Sorted(maps.Keys(d)) {
			fmt.Fprintf(&drops, "%s\t%v\t%d\n", where, reason, d[reason])
		}
	}
	links := s.outward()
	return s.table(func(w io.Writer) {
		fmt.Fprintln(w, "from\tto\tpackets\tbytes\tqueue\tutilization\tmarked")
		for _, name := range names {
			queues, dropped := s.queues(name)
			note(name, dropped)
			s.describeFragmented(&fragmented, name)
			for _, l := range links[name] {
				from, to := s.ends(l)
				stats := l.Stats()
				fmt.Fprintf(w, "%s\t%s\t%d\t%d\t%s\t%d\n", from, to, stats.Sent.Packets, stats.Sent.Bytes, queues[nearPort(l)], marked(stats))
				note(from+"->"+to, stats.Drops)
				describeManaged(&managed, from+"->"+to, stats)
			}
		}
		if managed.Len() > 0 {
			fmt.Fprintf(w, "\nlink\tcapacity\tqueue\taqm\tsojourn\tprobability\tmarked\tdropped\n%s", managed.String())
		}
		if fragmented.Len() > 0 {
			fmt.Fprintf(w, "\nfragmented at\tmtu\tpackets\n%s", fragmented.String())
		}
		if drops.Len() == 0 {
			fmt.Fprintln(w, "\nno drops")
		} else {
			fmt.Fprintf(w, "\ndropped at\treason\tpackets\n%s", drops.String())
		}
	})
}

func marked(stats emu.LinkStats) (packets uint64) {
	for _, q := range stats.Queues {
		packets += q.Marked
	}
	return packets
}

// describeManaged writes a row for each queue that has an AQM, or a trace behind it.
func describeManaged(w io.Writer, link string, stats emu.LinkStats) {
	for i, q := range stats.Queues {
		if q.AQM == (topo.DropTail{}).Name() && stats.TraceTime == 0 {
			continue
		}
		capacity := stats.Capacity
		if capacity > topo.Mbps && stats.TraceTime > 0 {
			capacity = (capacity + 5*topo.Kbps) / (10 * topo.Kbps) * (10 * topo.Kbps)
		}
		fmt.Fprintf(w, "%s\t%v\t%d\t%s\t%v\t%.2f%%\t%d\t%d\n",
			link, capacity, i, q.AQM, q.Sojourn.Round(time.Microsecond), 100*float64(q.DropProbability), q.Marked, q.AQMDrops)
	}
}

// describeFragmented writes a row for each port of a switch that has fragmented packets.
func (s *Session) describeFragmented(w io.Writer, node string) {
	for _, p := range s.network.Switch(node).Stats().Ports {
		if p.Fragmented > 0 {
			fmt.Fprintf(w, "%s:%d\t%d\t%d\n", node, p.Number, p.MTU, p.Fragmented)
		}
	}
}

// queues returns the cells of the queue and the utilization for each of a node's ports.
func (s *Session) queues(node string) (map[topo.Port]string, tppswitch.Drops) {
	cells := make(map[topo.Port]string)
	if s.network.Host(node).Err() == nil {
		stats := s.network.Host(node).Stats()
		for i, q := range stats.Queued {
			cells[topo.Port(i+1)] = fmt.Sprintf("%d\t-", q.Packets)
		}
		return cells, stats.Drops
	}
	stats := s.network.Switch(node).Stats()
	for _, p := range stats.Ports {
		utilization := "-"
		if p.Rate != 0 {
			utilization = percent(p.TXUtilization)
		}
		cells[p.Number] = fmt.Sprintf("%d\t%s", p.WaitingPackets, utilization)
	}
	return cells, stats.Drops
}

func percent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

func (s *Session) fidelity(_ context.Context, a arguments) error {
	switch words := a.words(); {
	case len(words) == 0:
		return s.printf("%v\n", s.network.Fidelity())
	case len(words) == 1 && words[0] == "reset":
		s.network.ResetFidelity()
		return nil
	}
	return errUsage
}
