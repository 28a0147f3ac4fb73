package main

import (
	"net/netip"
	"slices"
	"time"

	"github.com/tppnet/tppnet/apps/microburst"
	"github.com/tppnet/tppnet/emu"
	"github.com/tppnet/tppnet/hostagent"
	"github.com/tppnet/tppnet/hostagent/filter"
	"github.com/tppnet/tppnet/internal/packet"
	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/topo"
)

// A witness keeps the switches' own record of each stamped packet that they queue.
// It reads nothing from the TPPs.
type witness struct {
	switches []*emu.Switch
	stops    []func()
	// records are by switch, in blocks, so that the data plane never waits for a
	// long slice to be copied. A record's Length is that on the wire.
	records [][][]microburst.Sample
}

func observe(n *emu.Network) (*witness, error) {
	const block = 4096
	w := &witness{switches: n.Switches(), records: make([][][]microburst.Sample, len(n.Switches()))}
	for i, s := range w.switches {
		id, blocks := s.ID(), &w.records[i]
		note := func(e tppswitch.Event) {
			if e.Dropped || (*packet.Frame)(e.Frame).Headers().Encap != packet.Transparent {
				return
			}
			if len(*blocks) == 0 || len((*blocks)[len(*blocks)-1]) == block {
				*blocks = append(*blocks, make([]microburst.Sample, 0, block))
			}
			last := &(*blocks)[len(*blocks)-1]
			*last = append(*last, recordOf(id, e))
		}
		if err := s.Do(func(_ time.Duration, sw *tppswitch.Switch) error {
			w.stops = append(w.stops, sw.Observe(note))
			return nil
		}); err != nil {
			return nil, err
		}
	}
	return w, nil
}

func recordOf(id topo.SwitchID, e tppswitch.Event) microburst.Sample {
	h := (*packet.Frame)(e.Frame).Headers()
	return microburst.Sample{
		Queue: microburst.Queue{Switch: id, Port: e.Out}, Depth: e.PacketsAhead, Time: e.Time,
		Flow: hostagent.Flow{
			Protocol: filter.Protocol(h.Protocol),
			Src:      netip.AddrPortFrom(h.Src, h.SrcPort), Dst: netip.AddrPortFrom(h.Dst, h.DstPort),
		},
		Length: len(e.Frame.Bytes()), ID: h.ID,
	}
}

// stop returns the records, each switch's in order of time.
func (w *witness) stop() []microburst.Sample {
	for i, s := range w.switches {
		_ = s.Do(func(time.Duration, *tppswitch.Switch) error { w.stops[i](); return nil })
	}
	return slices.Concat(slices.Concat(w.records...)...)
}

// A comparison sets the TPPs' samples against the switches' records.
type comparison struct {
	// agreement is the percentage of samples with their record's port and depth.
	agreement float64
	// overhead is the mean of how much longer a packet was at the switch than at
	// its receiver, in bytes, and lag that of how much later its sample is.
	overhead float64
	lag      time.Duration
}

// compare finds a sample's record by its switch, flow and IP ID. Where the ID has
// wrapped, it takes the last record that is not later than the sample.
func compare(samples, records []microburst.Sample) comparison {
	type key struct {
		at   topo.SwitchID
		flow hostagent.Flow
		id   uint16
	}
	const none = -1
	last, before := make(map[key]int, len(records)), make([]int, len(records))
	find := func(s microburst.Sample) (key, int) {
		k := key{s.Queue.Switch, s.Flow, s.ID}
		if i, ok := last[k]; ok {
			return k, i
		}
		return k, none
	}
	for i, r := range records {
		k, previous := find(r)
		last[k], before[i] = i, previous
	}
	var found, equal, extra int
	var lag time.Duration
	for _, s := range samples {
		_, i := find(s)
		for i != none && records[i].Time.Truncate(time.Microsecond) > s.Time {
			i = before[i]
		}
		if i == none {
			continue
		}
		r := records[i]
		found, extra, lag = found+1, extra+r.Length-s.Length, lag+s.Time-r.Time
		if r.Queue == s.Queue && r.Depth == s.Depth {
			equal++
		}
	}
	return comparison{
		agreement: 100 * float64(equal) / float64(len(samples)),
		overhead:  float64(extra) / float64(found), lag: lag / time.Duration(max(found, 1)),
	}
}
