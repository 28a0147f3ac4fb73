package netsight

import (
	"bytes"
	"time"

	"github.com/tppnet/tppnet/hostagent"
	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/topo"
)

// backlog is about how many bytes of postcards a host holds for the collector.
const backlog = 8 << 20

// A postcard is a history as it crosses the network: numbers without names.
type postcard struct {
	Time   time.Duration
	Flow   hostagent.Flow
	Length int
	Head   []byte
	// Words are the hops' records, and Hops counts the switches.
	Words []uint32
	Hops  int

	Dropped   bool
	Reason    tppswitch.DropReason
	DroppedAt topo.SwitchID
	Out       topo.Port
}

// A report is a host's aggregator, and also what that sends to the collector.
type report struct {
	Postcards []postcard
	Missed    uint64
	size      int
}

func (r *report) Add(s *hostagent.Sample) {
	if r.size > backlog {
		r.Missed++
		return
	}
	p := postcard{
		Time: s.Time, Flow: s.Flow, Length: s.Length, Head: bytes.Clone(s.Head),
		Words: make([]uint32, s.Hops()*s.TPP.NumInstructions()), Hops: int(s.TPP.Hop()),
	}
	for i := range p.Words {
		p.Words[i] = uint32(s.TPP.Word(i))
	}
	if s.Source == hostagent.Dropped {
		p.Time, p.Dropped, p.Reason, p.DroppedAt, p.Out = s.Drop.Time, true, s.Drop.Reason, s.Drop.Switch, s.Drop.Out
	}
	const fixed = 160
	r.Postcards, r.size = append(r.Postcards, p), r.size+fixed+len(p.Head)+4*len(p.Words)
}

func (r *report) Summary() (report, bool) {
	full := *r
	*r = report{}
	return full, len(full.Postcards) > 0
}
