package main

import (
	"testing"

	"github.com/tppnet/tppnet/experiments/internal/experiment/experimenttest"
)

const small = "{generate: 'single,4', defaults: {link: {rate: 10Gbps, delay: 2us}}}"

func TestHPCCBeatsDCTCPOnAnotherNetwork(t *testing.T) {
	o := experimenttest.Run(t, spec(), "-virtual", "-topo", experimenttest.File(t, small), "-to", "h3", "-seed", "5", "-duration", "245ms")
	o.WantOK(t)
	if use, goodput := o.Check(t, "incast/hpcc/use").Measured, o.Observation(t, "incast/hpcc/goodput").Measured; use > 100 || goodput > use*1448/1514 {
		t.Errorf("%v%% of the link carried a goodput of %v%%", use, goodput)
	}
}

func TestWhatCannotBeMeasuredIsRefused(t *testing.T) {
	slowMiddle := experimenttest.File(t, `{hosts: [a, b, c], switches: [s1, s2], defaults: {link: {rate: 1Gbps}},
  links: [[a, s1], [b, s2], [c, s2], {between: [s1, s2], rate: 1Mbps}]}`)
	for want, args := range map[string][]string{
		"three hosts":            {"-topo", "minimal"},
		"has no rate":            {"-topo", "single,5"},
		"follows a trace":        {"-link", "trace=[1]"},
		"no such host":           {"-to", "s1"},
		"give 2 or more":         {"-senders", "1"},
		"below zero":             {"-mark", "-1"},
		"give at least 25ms":     {"-duration", "5ms"},
		"must be the bottleneck": {"-topo", slowMiddle},
		"set tpp: read":          {"-topo", experimenttest.File(t, "{generate: 'single,3', defaults: {host: {tpp: none}}}")},
	} {
		experimenttest.Refuse(t, spec(), want, args...)
	}
}
