package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tppnet/tppnet/apps/rcp"
	"github.com/tppnet/tppnet/emu"
	"github.com/tppnet/tppnet/internal/experiment"
	"github.com/tppnet/tppnet/internal/fairness"
	"github.com/tppnet/tppnet/internal/packet"
	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/topo"
)

// An outcome is what one fairness gave.
type outcome struct {
	alpha    rcp.Alpha
	duration time.Duration
	flows    []*flow
	// queue is the mean, while steady, of the longest queue, in packets.
	queue float64
}

// A flow is a sender that always has data, and a receiver that counts.
type flow struct {
	flowSpec
	sender   *rcp.Flow
	receiver net.PacketConn
	arrived  series
	ideal    topo.Rate
}

func (s *scenario) measure(ctx context.Context, r *experiment.Run, alpha rcp.Alpha) (*outcome, error) {
	o := &outcome{alpha: alpha, duration: r.Duration}
	name, _ := label(alpha)
	return o, r.Phase(ctx, name, func(n *emu.Network) error {
		app, err := rcp.New(n.ControlPlane(), rcp.Config{Alpha: alpha})
		if err != nil {
			return err
		}
		if err := o.connect(ctx, n, app, s.flows); err != nil {
			return err
		}
		ctx, fail := context.WithCancelCause(ctx)
		defer fail(nil)
		var running sync.WaitGroup
		start := time.Now()
		for _, f := range o.flows {
			running.Go(func() { fail(f.send(n)) })
			running.Go(func() { fail(f.receive(start)) })
		}
		running.Go(func() { o.queue = longestQueue(ctx, n, r.Duration/2) })
		err = r.Wait(ctx, name, r.Duration, func() string { return o.status(time.Since(start)) })
		o.solve(n)
		app.Close()
		for _, f := range o.flows {
			f.receiver.Close()
		}
		running.Wait()
		return err
	})
}

// connect opens all flows at once, so that they start together.
func (o *outcome) connect(ctx context.Context, n *emu.Network, app *rcp.App, specs flowList) error {
	var dials sync.WaitGroup
	failures := make([]error, len(specs))
	for i, spec := range specs {
		f := &flow{flowSpec: spec, arrived: newSeries(o.duration)}
		o.flows = append(o.flows, f)
		dials.Go(func() {
			to := n.Host(f.to)
			if f.receiver, failures[i] = to.ListenPacket("udp4", to.Name()+":0"); failures[i] == nil {
				_ = f.receiver.(*net.UDPConn).SetReadBuffer(4 << 20) // as much as is allowed
				f.sender, failures[i] = app.Dial(ctx, f.from, f.receiver.LocalAddr().String())
			}
		})
	}
	dials.Wait()
	return errors.Join(failures...)
}

func (f *flow) send(n *emu.Network) error {
	top := n.Topology()
	datagram := make([]byte, min(top.Host(f.from).MTU, top.Host(f.to).MTU, 1500)-packet.IPv4Len-packet.UDPLen)
	for {
		if _, err := f.sender.Write(datagram); err != nil {
			return fmt.Errorf("flow %s: %w", f.name, err)
		}
	}
}

// receive counts whole frames, as the links' rates do.
func (f *flow) receive(start time.Time) error {
	for datagram := make([]byte, 2048); ; {
		size, _, err := f.receiver.ReadFrom(datagram)
		if err != nil {
			return fmt.Errorf("flow %s: %w", f.name, err)
		}
		f.arrived.add(time.Since(start), size+packet.UDPOverhead)
	}
}

func (o *outcome) status(now time.Duration) string {
	const most = 5
	var rates []string
	for _, f := range o.flows[:min(len(o.flows), most)] {
		rates = append(rates, fmt.Sprintf("%s %5.1f", f.name, f.arrived.rate(now-200*time.Millisecond, now).Mbps()))
	}
	if len(o.flows) > most {
		rates = append(rates, "...")
	}
	return strings.Join(rates, "  ") + "  Mb/s"
}

// solve finds the ideal rates on the paths that the flows really took.
func (o *outcome) solve(n *emu.Network) {
	var capacities []topo.Rate
	index := make(map[tppswitch.LinkID]int)
	for _, l := range n.Links() {
		for _, way := range []*emu.Link{l, l.Reverse()} {
			index[way.ID()], capacities = len(capacities), append(capacities, way.Shape().Rate)
		}
	}
	var paths [][]int
	for _, f := range o.flows {
		var path []int
		if route := n.Paths().Route(f.from, f.to); len(route) > 0 {
			uplink := n.Links()[route[0].Link]
			if route[0].Reverse {
				uplink = uplink.Reverse()
			}
			path = append(path, index[uplink.ID()])
		}
		for _, id := range f.sender.Links() {
			path = append(path, index[id])
		}
		paths = append(paths, path)
	}
	for i, rate := range fairness.Solve(capacities, paths, float64(o.alpha)) {
		o.flows[i].ideal = rate
	}
}

// longestQueue takes the switches' own record of the queue that each packet meets,
// from a time on until the context ends, and returns the highest of the ports' means.
func longestQueue(ctx context.Context, n *emu.Network, after time.Duration) float64 {
	type tally struct{ packets, ahead int }
	from := n.Now() + after
	tallies := make([]map[topo.Port]tally, len(n.Switches()))
	stops := make([]func(), len(tallies))
	for i, s := range n.Switches() {
		tallies[i] = make(map[topo.Port]tally)
		_ = s.Do(func(_ time.Duration, sw *tppswitch.Switch) error {
			stops[i] = sw.Observe(func(e tppswitch.Event) {
				if t := tallies[i][e.Out]; e.Time >= from {
					tallies[i][e.Out] = tally{t.packets + 1, t.ahead + e.PacketsAhead}
				}
			})
			return nil
		})
	}
	<-ctx.Done()
	means := []float64{0}
	for i, s := range n.Switches() {
		_ = s.Do(func(time.Duration, *tppswitch.Switch) error { stops[i](); return nil })
		for _, t := range tallies[i] {
			means = append(means, float64(t.ahead)/float64(t.packets))
		}
	}
	return slices.Max(means)
}
