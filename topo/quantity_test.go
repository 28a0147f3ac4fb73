package topo

import (
	"math"
	"strings"
	"testing"
	"time"
)

// Spellings, which the schema's patterns must judge as the parsers do.
var (
	goodRates = map[string]Rate{
		"10Mbps": 10 * Mbps, "10 Mbit/s": 10 * Mbps, "10mbit": 10 * Mbps, "10MBIT": 10 * Mbps, "10Mb/s": 10 * Mbps, "10MBPS": 10 * Mbps,
		"1.5Gbps": 1500 * Mbps, "64kbps": 64 * Kbps, "1e3 bps": Kbps, "1Tbps": 1000 * Gbps, "0": 0, "Unlimited": 0,
	}
	badRates      = []string{"", "100", "10MB/s", "10MBps", "10MB/S", "10MiB/s", "10M", "10Mb", "1,500Mbps", "-1Mbps", "fast", "NaNbps", "10ms"}
	goodDurations = map[string]time.Duration{
		"500us": 500e3, "500µs": 500e3, "500\u03bcs": 500e3, "0.5 MS": 500e3, "500usec": 500e3, "1m30s": 90e9, "2min": 120e9, "1e-3s": 1e6, "0": 0,
	}
	badDurations = []string{"", "5", "5 parsecs", "-1s", "1,5s"}
	goodShares   = map[string]Probability{"0.1%": 0.001, "100 %": 1, "0": 0, "7%": 0.07, "1e-3%": 0.00001}
	badShares    = []string{"1", "0.5", "1,5%", "5ppm"}
	goodSizes    = map[string]Size{
		"100": {Packets: 100}, "5 Packets": {Packets: 5}, "5p": {Packets: 5},
		"1500B": {Bytes: 1500}, "64kB": {Bytes: 64000}, "64KiB": {Bytes: 65536}, "1.1 MB": {Bytes: 1100000},
	}
	badSizes = []string{"1.5", "1.000", "1,000", "64k", "64kbit", "-1"}
)

func checkSpellings[T comparable](t *testing.T, definition string, parse func(string) (T, error), good map[string]T, bad []string) {
	pattern := schemaPattern(t, definition)
	for s, want := range good {
		if got, err := parse(s); got != want || err != nil || !pattern.MatchString(s) {
			t.Errorf("%q: got %v, %v, want %v; the schema accepts it: %v", s, got, err, want, pattern.MatchString(s))
		}
	}
	for _, s := range bad {
		if got, err := parse(s); err == nil || pattern.MatchString(s) {
			t.Errorf("%q: got %v, %v; the schema accepts it: %v", s, got, err, pattern.MatchString(s))
		}
	}
}

func TestSpellings(t *testing.T) {
	checkSpellings(t, "rate", ParseRate, goodRates, badRates)
	checkSpellings(t, "duration", parseDuration, goodDurations, badDurations)
	checkSpellings(t, "probability", ParseProbability, goodShares, badShares)
	checkSpellings(t, "size", ParseSize, goodSizes, badSizes)
}

func TestParsePatch(t *testing.T) {
	p, err := ParsePatch("Rate=10 Mbit/s", "delay=0", "loss=1%", "ecn=off")
	wantEqual(t, "patch", []any{p, err}, []any{Patch{Rate: new(10 * Mbps), Delay: new(time.Duration(0)), Loss: new(Probability(0.01)), ECN: &Size{}}, nil})
	again, _ := ParsePatch(p.String())
	wantEqual(t, p.String(), again, p)
	quoted, err := ParsePatch(`aqm="codel target 2ms" rate='10 Mbit/s'`)
	wantEqual(t, "quoted", []any{quoted.String(), err}, []any{"rate=10Mbps aqm=codel target 2ms", nil})
	for words, want := range map[string]string{
		"": "no settings", "fast": "write key=value", "rate=1e99bps": "out of range", "delay=1e99s": "too long",
		"rate=1Mbps rate=2Mbps": "given twice", "rtae=1Mbps loss=1": "did you mean rate?\nloss \"1\" has no unit",
	} {
		_, err := ParsePatch(words)
		wantError(t, words, err, want)
	}
}

func TestParseMininetLink(t *testing.T) {
	for spec, want := range map[string]string{
		"tc,bw=10,delay=5ms,jitter=1ms,loss=1,max_queue_size=100": "rate=10Mbps delay=5ms jitter=1ms loss=1% queue=100",
		"tc, bw=0.5, delay='10ms', use_htb=True":                  "rate=500Kbps delay=10ms",
		"bw=1Gbps,reorder=2%":                                     "rate=1Gbps reorder=2%",
		"trace=[1,1, 4],delay=1ms,":                               "delay=1ms trace=[1 1 4]",
		"tc":                                                      "",
	} {
		p, err := ParseMininetLink(spec)
		wantEqual(t, spec, []any{p.String(), err}, []any{want, nil})
	}
	for spec, want := range map[string]string{
		"tc,delay=10": "no unit", "tc,bw=1,5": `"5" is not a setting`, "tc,los=1": "did you mean loss?",
		"use_tbf=True,latency_ms=20": "as in queue=25kB", "speedup=100": "forward and reverse", "gro=False": "ethtool",
	} {
		_, err := ParseMininetLink(spec)
		wantError(t, spec, err, want)
	}
}

func TestShapeValidate(t *testing.T) {
	if err := (Shape{}).Validate(); err != nil {
		t.Error(err)
	}
	err := Shape{Rate: -1, Jitter: -1, Loss: Probability(math.NaN()), Corrupt: 2, Queue: Size{1, 1}, Scheduler: 9, Queues: []Queue{{Weight: -1, DSCP: []uint8{64}}}}.Validate()
	for _, key := range strings.Fields("rate jitter loss corrupt queue scheduler weight dscp") {
		wantError(t, "shape", err, key+" ")
	}
}
