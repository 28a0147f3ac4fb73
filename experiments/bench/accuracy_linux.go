package main

import (
	"context"
	"fmt"
	"time"

	"github.com/tppnet/tppnet/topo"
)

// rate shapes all four links of a chain.
func (b *bench) rate(ctx context.Context) error {
	for _, rate := range []topo.Rate{topo.Mbps, 10 * topo.Mbps, 100 * topo.Mbps, topo.Gbps} {
		l, name := layout{switches: 3, rate: rate}, fmt.Sprint("rate-", rate)
		udp := b.on(tppnet, l, name+"-udp", "Mb/s", overload(rate))
		tcp, theirs := b.on(tppnet, l, name+"-tcp", "Mb/s", tcpGoodput), b.on(mininet, l, name+"-tcp", "Mb/s", tcpGoodput)
		if err := b.alternate(ctx, udp, tcp, theirs); err != nil {
			return err
		}
		b.Check(goal(udp.name, "Mb/s", udp.median(), rate.Mbps()).Within(0.01))
		b.ratio(tcp.name+"/mininet", tcp, theirs, atLeast, 0.98)
		if rate == topo.Gbps {
			b.chart("TCP over links of 1 Gb/s", tcp, theirs)
		}
	}
	return nil
}

// delay delays all four links of a chain, so a round trip is eight delays.
func (b *bench) delay(ctx context.Context) error {
	var all []*series
	for _, delay := range []time.Duration{time.Millisecond, 10 * time.Millisecond, 100 * time.Millisecond} {
		l := layout{switches: 3, delay: delay}
		all = append(all, b.on(tppnet, l, fmt.Sprint("delay-", delay), "µs", roundTrip(2*time.Duration(l.switches+1)*delay)))
	}
	if err := b.alternate(ctx, all...); err != nil {
		return err
	}
	for _, s := range all {
		b.Check(goal(s.name+"/error", s.unit, s.median(), 300).AtMost())
	}
	b.chart("Error of the round trip, four delayed links", all...)
	return nil
}
