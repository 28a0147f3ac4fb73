package microburst

import (
	"time"

	"github.com/tppnet/tppnet/hostagent"
	"github.com/tppnet/tppnet/topo"
)

// mostRecords bounds what a host keeps between two reports.
const mostRecords = 1 << 20

// A report is what a host tells the collector. One is sent even when nothing has
// arrived, so that the collector knows that it need not wait for this host.
type report struct {
	// Until is when it was made.
	Until   time.Duration
	Flows   []hostagent.Flow
	Records []record
	// Missed counts the packets that had no room in Records, and Truncated those
	// whose TPP had no room for some hop.
	Missed, Truncated uint64
}

// A record is one packet and its TPP's words.
type record struct {
	// After is the time from the record before, or from zero.
	After        time.Duration
	Flow, Length int // Flow is an index in the report's
	ID           uint16
	Words        []uint16
}

// An aggregator makes a host's reports.
type aggregator struct {
	now   func() time.Duration
	next  report
	flows map[hostagent.Flow]int
	last  time.Duration
	words []uint16 // which the records' share
}

func newAggregator(a *hostagent.Agent) hostagent.Aggregator[report] {
	return &aggregator{now: a.Now, flows: make(map[hostagent.Flow]int)}
}

func (a *aggregator) Add(s *hostagent.Sample) {
	if len(a.next.Records) == mostRecords {
		a.next.Missed++
		return
	}
	if int(s.TPP.Hop()) > s.Hops() {
		a.next.Truncated++
	}
	flow, ok := a.flows[s.Flow]
	if !ok {
		flow, a.flows[s.Flow] = len(a.next.Flows), len(a.next.Flows)
		a.next.Flows = append(a.next.Flows, s.Flow)
	}
	first := len(a.words)
	for i := range s.Hops() * s.TPP.NumInstructions() {
		a.words = append(a.words, uint16(s.TPP.Word(i)))
	}
	a.next.Records = append(a.next.Records, record{After: s.Time - a.last, Flow: flow, Length: s.Length, ID: s.ID, Words: a.words[first:]})
	a.last = s.Time
}

func (a *aggregator) Summary() (report, bool) {
	r := a.next
	r.Until = a.now()
	a.next, a.words, a.last = report{Flows: r.Flows[:0], Records: r.Records[:0]}, a.words[:0], 0
	clear(a.flows)
	return r, true
}

// samples yields a sample for each hop of each record.
func (r *report) samples(clock bool, yield func(Sample)) {
	width := 3
	if clock {
		width = 5
	}
	var arrived time.Duration
	for _, p := range r.Records {
		arrived += p.After
		for hop := p.Words; len(hop) >= width; hop = hop[width:] {
			s := Sample{
				Queue: Queue{topo.SwitchID(hop[0]), topo.Port(hop[1])}, Depth: int(hop[2]), Time: arrived,
				Flow: r.Flows[p.Flow], Length: p.Length, ID: p.ID,
			}
			if clock {
				s.Time = unwrap(hop[3], hop[4], arrived)
			}
			yield(s)
		}
	}
}

// unwrap returns the last time, up to a packet's arrival, at which a switch's
// clock had these low bits.
func unwrap(millis, micros uint16, arrived time.Duration) time.Duration {
	ms := arrived.Milliseconds()
	ms -= int64(uint16(ms) - millis)
	us := 1000 * ms
	us += int64(micros - uint16(us))
	return time.Duration(us) * time.Microsecond
}
