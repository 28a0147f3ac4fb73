package main

import (
	"context"
	"encoding/csv"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tppnet/tppnet/emu/congestion"
	"github.com/tppnet/tppnet/emu/emutest"
	"github.com/tppnet/tppnet/experiments/internal/experiment"
	"github.com/tppnet/tppnet/experiments/internal/experiment/experimenttest"
)

func TestMain(m *testing.M) { emutest.Main(m) }

const header = "src,dst,bytes,start_s\n"

// table returns a CSV file's rows, by the columns' names.
func table(t *testing.T, dir, name string) (rows []map[string]string) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(dir, name))
	if err != nil {
		t.Fatal(err)
	}
	records, _ := csv.NewReader(strings.NewReader(string(text))).ReadAll()
	for _, record := range records[1:] {
		row := map[string]string{}
		for i, column := range records[0] {
			row[column] = record[i]
		}
		rows = append(rows, row)
	}
	return rows
}

func number(cell string) float64 {
	x, err := strconv.ParseFloat(cell, 64)
	if err != nil {
		return math.NaN()
	}
	return x
}

func TestAFileOfFlowsInBothKindsOfTime(t *testing.T) {
	flows := experimenttest.File(t, "\ufeffMy flows;;;\r\nsrc;dst;bytes;start_s\r\nh2;h1;2,5E+05;0,100000001\r\n;;;\r\nh1;h2;1;0\r\n")
	args := []string{"-flows", flows, "-cc", "cubic", "-topo", "minimal", "-link", "tc,bw=8,delay=5ms"}
	for clock, slack := range map[string]float64{"-virtual": 1.001, "-seed=1": 5} {
		t.Run(clock, func(t *testing.T) {
			o := experimenttest.Run(t, spec(), append(args, clock)...)
			o.WantOK(t)
			rows := table(t, o.Dir, "flows.csv")
			if got := fmt.Sprint(len(rows), " ", rows[0]["src"], rows[0]["dst"], " ", rows[0]["bytes"], " ", rows[0]["start_s"]); got != "2 h2h1 250000 0.100000001" {
				t.Fatalf("got %v", rows)
			}
			// Three ways across two links, on which a byte takes 1 µs. The large flow takes up to a
			// round trip more, for slow start.
			for i, want := range [][2]float64{{0.030 + 250000*1514/1448*1e-6, 0.025}, {0.030 + (4*74+66+2*67)*1e-6, 0}} {
				if fct := number(rows[i]["fct_s"]); !(fct >= want[0]-1e-9 && (fct <= (want[0]+want[1])*slack || !o.Fidelity.OK)) {
					t.Errorf("got %v, want %v s", rows[i], want[0])
				}
			}
		})
	}
}

// Flows that fit the first window, and meet no other, are as fast as their paths allow.
func TestALoneFlowTakesItsIdealTime(t *testing.T) {
	top := experimenttest.File(t, `{hosts: {a: {}, b: {}, c: {mtu: 9000}, d: {mtu: 9000}}, switches: [s1, s2], links: [
  {between: [a, s1], rate: 400Gbps, delay: 1us}, {between: [s1, s2], rate: 1Gbps, delay: 30us, reverse: {rate: 3Gbps, delay: 7us}},
  {between: [s2, b], rate: 2Gbps}, {between: [c, s1], rate: 700Mbps}, [d, s2]]}`)
	text, count := header, 0
	for _, pair := range []string{"a,b", "b,a", "c,d", "d,a", "b,c"} {
		for _, bytes := range []int{1, 1448, 1449, 2896, 5000, 14480} {
			text += fmt.Sprintf("%s,%d,%d\n", pair, bytes, count)
			count++
		}
	}
	o := experimenttest.Run(t, spec(), "-virtual", "-topo", top, "-flows", experimenttest.File(t, text), "-cc", "reno")
	o.WantOK(t)
	for _, row := range table(t, o.Dir, "flows.csv") {
		if !(math.Abs(number(row["fct_s"])-number(row["ideal_s"])) < 10e-9) {
			t.Errorf("got %v", row)
		}
	}
}

func TestATraceCountsWithItsMeanRate(t *testing.T) {
	t.Parallel()
	// The link has 12 Mb/s for 100 ms, and nothing for as long. The flow fits in the first half.
	var trace strings.Builder
	for ms := 1; ms < 100; ms++ {
		fmt.Fprintf(&trace, "%d,", ms)
	}
	top := experimenttest.File(t, "{hosts: [a, b], links: [{between: [a, b], trace: ["+trace.String()+"200]}]}")
	o := experimenttest.Run(t, spec(), "-virtual", "-topo", top, "-flows", experimenttest.File(t, header+"a,b,72400,0\n"), "-cc", "reno")
	o.WantOK(t)
	row, want := table(t, o.Dir, "flows.csv")[0], 50*1514*8/6e6
	if ideal := number(row["ideal_s"]); math.Abs(ideal-want) > want/100 || number(row["fct_s"]) >= ideal || row["slowdown"] != "1" {
		t.Errorf("got %v; want an ideal time of %.3f s, which the flow beats", row, want)
	}
	if !strings.Contains(o.Stdout, "A trace counts with its mean rate") {
		t.Error("no note says so")
	}
}

func TestFlowsThatNeverEndStayInTheResults(t *testing.T) {
	t.Parallel()
	top := experimenttest.File(t, `{hosts: [a, b, c, d], switches: [s1], defaults: {link: {rate: 10Mbps}},
  links: [[a, s1], [b, s1], {between: [c, s1], loss: 100%}]}`)
	flows := experimenttest.File(t, header+"a,b,1000,0\nb,a,1000,0\na,c,1000,0\na,d,5000,0\na,b,9000,3600\n")
	for name, c := range map[string]struct {
		args     []string
		statuses string
	}{
		"until TCP gives up": {[]string{"-virtual"}, "complete complete timed out complete"},
		"for a duration":     {[]string{"-virtual", "-duration", "1s"}, "complete complete unfinished not started"},
		"in real time":       {[]string{"-duration", "1500ms"}, "complete complete unfinished not started"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			o := experimenttest.Run(t, spec(), append(c.args, "-topo", top, "-flows", flows, "-cc", "cubic")...)
			var statuses []string
			for _, row := range table(t, o.Dir, "flows.csv") {
				if complete := row["status"] == "complete"; complete != (row["fct_s"] != "") || complete == (row["slowdown"] == "inf") || complete && row["dst"] == "d" {
					t.Errorf("got %v", row)
				}
				if row["dst"] != "d" {
					statuses = append(statuses, strings.TrimPrefix(strings.TrimPrefix(row["status"], "connection "), "operation "))
				}
			}
			smallest := table(t, o.Dir, "slowdown.csv")[0]
			if strings.Join(statuses, " ") != c.statuses || smallest["p99"] != "inf" || smallest["incomplete"] != "1" || !isFinite(number(smallest["median"])) {
				t.Errorf("got %q, and for the smallest flows %v", statuses, smallest)
			}
			figure, _ := os.ReadFile(filepath.Join(o.Dir, "fct.svg"))
			hasP99 := slices.ContainsFunc(o.Observations, func(o experiment.Observation) bool { return o.Name == "cubic/p99 slowdown" })
			if o.Check(t, "cubic/complete").OK || hasP99 || !strings.Contains(string(figure), "of 5 flows not complete") {
				t.Errorf("the result hides them: %+v", o.Result)
			}
		})
	}
}

func TestARunGivesUpOnlyWhenNothingArrives(t *testing.T) {
	// At 100 kb/s, the first flow's progress shows only every five seconds.
	top := experimenttest.File(t, "{hosts: [a, b, c], switches: [s1], links: [[a, s1], {between: [b, s1], rate: 100kbps}, {between: [c, s1], loss: 100%}]}")
	o := experimenttest.Run(t, spec(), "-virtual", "-topo", top, "-cc", "reno", "-stall", "1s", "-flows", experimenttest.File(t, header+"a,b,200000,0\na,c,1,0\n"))
	if rows := table(t, o.Dir, "flows.csv"); rows[0]["status"] != "complete" || rows[1]["status"] != "unfinished" {
		t.Errorf("got %v", rows)
	}
}

func TestControlsDifferAndRunsRepeat(t *testing.T) {
	sizes := experimenttest.File(t, "2000 0\n20000 80\n1000000 100\n")
	o := experimenttest.Repeat(t, spec, "-topo", "fattree,4", "-link", "tc,bw=10000,delay=2us", "-sizes", sizes, "-load", "0.6", "-duration", "2ms", "-seed", "3")
	o.WantOK(t)
	queue := func(control string) float64 { return o.Observation(t, control+"/p99 queue").Measured }
	if load := o.Observation(t, "offered load").Measured; math.Abs(load-60) > 1 || queue("dctcp") > queue("cubic")/1.5 || queue("hpcc") > queue("dctcp") {
		t.Errorf("got %+v", o.Observations)
	}
	if notes := strings.Join(o.Notes, " "); !strings.Contains(notes, "for dctcp its queues mark from 20 packets") || !strings.Contains(notes, "timeout is 5ms") {
		t.Errorf("the notes are %q", notes)
	}
}

// oneSegment is a user's congestion control.
type oneSegment struct{}

func (oneSegment) OnAck(s *congestion.Sender, _ congestion.Ack)     { s.Window = 1 }
func (oneSegment) OnEvent(s *congestion.Sender, _ congestion.Event) { s.Window = 1 }

func init() {
	congestion.Register("One", congestion.Definition{New: func(*congestion.Sender) congestion.Algorithm { return oneSegment{} }})
}

func TestAnyRegisteredControlRunsAnIncast(t *testing.T) {
	o := experimenttest.Run(t, spec(), "-virtual", "-cc", "One,reno", "-pattern", "incast", "-hosts", "h5,h6,h7,h1", "-senders", "2", "-sizes", "2e4", "-load", "0.01", "-duration", "1s")
	o.WantOK(t)
	rows := table(t, o.Dir, "flows.csv")
	if len(rows) != 2*6 || slices.ContainsFunc(rows, func(row map[string]string) bool { return row["dst"] != "h1" }) ||
		o.Observation(t, "One/median slowdown").Measured < 2*o.Observation(t, "reno/median slowdown").Measured {
		t.Errorf("got %v", rows)
	}
}

// An interrupter ends a context at the first line of progress.
type interrupter struct{ cancel func() }

func (i interrupter) Write(b []byte) (int, error) {
	if strings.Contains(string(b), "0 of 1 flows complete, 1 running") {
		i.cancel()
	}
	return len(b), nil
}

func TestALongRunShowsProgressAndCanBeInterrupted(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(experiment.TestContext(t))
	defer cancel()
	dir := t.TempDir()
	args := []string{"-virtual", "-out", dir, "-cc", "cubic", "-link", "tc,bw=400000,delay=1us", "-flows", experimenttest.File(t, header+"h1,h2,1e15,0\n")}
	status := experiment.Execute(ctx, spec(), args, interrupter{cancel}, interrupter{cancel})
	if row := table(t, dir, "flows.csv")[0]; status != 130 || row["status"] != "unfinished" || !(number(row["received_bytes"]) > 0) {
		t.Errorf("status %d, with %v", status, row)
	}
}

func TestBadInputIsRefused(t *testing.T) {
	flows := experimenttest.File(t, header+"h1,h2,1,0\nh1,h9,1,0\n")
	for want, args := range map[string][]string{
		`:3: there is no host "h9"`:   {"-flows", flows},
		"give only one of the two":    {"-flows", flows, "-load", "0.3"},
		"choose from One, cubic":      {"-cc", "cubic,bbr"},
		"names cubic twice":           {"-cc", "cubic,cubic"},
		"-cc is empty":                {"-cc", ""},
		"the load is 50":              {"-load", "50"},
		"the load is 0":               {"-load", "0"},
		"there is no pattern":         {"-pattern", "ring"},
		"there is no file":            {"-sizes", "web"},
		"-sizes is 0":                 {"-sizes", "0"},
		"add -unit bytes":             {"-sizes", experimenttest.File(t, "1 1 0\n9 1 1\n")},
		"-unit is for a CDF file":     {"-unit", "packets"},
		`no host "leaf1"`:             {"-hosts", "h1,leaf1"},
		"two hosts":                   {"-topo", "single,1"},
		"no link has a rate":          {"-topo", "minimal", "-link", "tc,delay=1ms"},
		"give a longer duration":      {"-duration", "1ms"},
		"give a time from 1us to 1m":  {"-rto-min", "0"},
		"only for the pattern incast": {"-senders", "3"},
	} {
		experimenttest.Refuse(t, spec(), want, append(args, "-virtual")...)
	}
}

func TestAControlThatTheKernelLacksIsRefusedBeforeAnyRuns(t *testing.T) {
	emutest.StartYAML(t, "generate: minimal").Close()
	experimenttest.Refuse(t, spec(), "needs in-memory hosts", "-cc", "cubic,hpcc")
	experimenttest.Refuse(t, spec(), "or add -virtual", "-cc", "cubic,One")
}

func TestQueueBucketsAreNarrowAndInOrder(t *testing.T) {
	for bytes := 0; bytes < 1<<30; bytes += 1 + bytes/1000 {
		bucket := bucketOf(bytes)
		if start := bucketStart(bucket); start > bytes || bucketStart(bucket+1) <= bytes || bytes-start > bytes/32 {
			t.Fatalf("%d bytes are in bucket %d, which starts at %d", bytes, bucket, start)
		}
	}
}
