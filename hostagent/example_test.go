package hostagent_test

import (
	"context"
	"fmt"
	"log"
	"maps"
	"time"

	"github.com/tppnet/tppnet/emu"
	"github.com/tppnet/tppnet/hostagent"
	"github.com/tppnet/tppnet/hostagent/filter"
	"github.com/tppnet/tppnet/switch/tpp"
	"github.com/tppnet/tppnet/topo"
)

var queueProgram = tpp.MustAssemble(`
	PUSH [Switch:SwitchID]
	PUSH [PacketMetadata:OutputPort]
	PUSH [Queue:QueueOccupancy]
`, tpp.Options{Hops: 5})

// A Queue is named by its switch and port.
type Queue struct{ Switch, Port uint64 }

// Peaks holds the most packets seen waiting in each queue.
type Peaks map[Queue]uint64

func (p Peaks) Add(s *hostagent.Sample) {
	for hop := range s.Hops() {
		q := Queue{s.Pushed(hop, 0), s.Pushed(hop, 1)}
		p[q] = max(p[q], s.Pushed(hop, 2))
	}
}

func (p Peaks) Summary() (Peaks, bool) {
	defer clear(p)
	return maps.Clone(p), len(p) > 0
}

// watchQueues returns the peaks that UDP meets while work runs.
func watchQueues(ctx context.Context, plane *hostagent.ControlPlane, work func()) (Peaks, error) {
	all := Peaks{}
	d, err := hostagent.Deploy(plane, hostagent.Spec[Peaks]{
		Name:          "peaks",
		Rule:          hostagent.Rule{Filter: filter.MustParse("-p udp"), Program: queueProgram},
		NewAggregator: func(*hostagent.Agent) hostagent.Aggregator[Peaks] { return Peaks{} },
		Interval:      100 * time.Millisecond,
		Collect: func(s hostagent.Summary[Peaks]) {
			for q, depth := range s.Value {
				all[q] = max(all[q], depth)
			}
		},
	})
	if err != nil {
		return nil, err
	}
	work()
	return all, d.Undeploy(ctx)
}

// leaveMark writes a number on each link from a host to another, and reads it
// back from every switch's port 2.
func leaveMark(ctx context.Context, plane *hostagent.ControlPlane, from, to string) (map[string]uint64, error) {
	app, err := plane.Register(hostagent.AppConfig{Name: "mark", LinkRegisters: 1})
	if err != nil {
		return nil, err
	}
	defer app.Close()
	here, err := app.On(from)
	if err != nil {
		return nil, err
	}
	there, err := plane.Agent(to)
	if err != nil {
		return nil, err
	}

	write, err := app.Assemble(`
		STORE [Link:AppSpecific_0], [Packet:Word[0]]
		PacketMemory: 42`, tpp.Options{})
	if err != nil {
		return nil, err
	}
	if _, err := here.Run(ctx, hostagent.Path{To: there.Addr()}, write); err != nil {
		return nil, err
	}

	read, err := app.Assemble("PUSH [Link2:AppSpecific_0]", tpp.Options{})
	if err != nil {
		return nil, err
	}
	results, err := here.Gather(ctx, read)
	marks := map[string]uint64{}
	for _, r := range results {
		if r.Err == nil {
			marks[r.Switch] = r.Hops[0].Values[0].Value
		}
	}
	return marks, err
}

// This app finds how deep each queue gets.
func Example() {
	emu.Init()
	top, err := topo.Parse([]byte("{generate: 'dumbbell,2', defaults: {link: {rate: 10Mbps}}}"))
	if err != nil {
		log.Fatal(err)
	}
	ctx := context.Background()
	n, err := emu.Start(ctx, top)
	if err != nil {
		log.Fatal(err)
	}
	defer n.Close()

	peaks, err := watchQueues(ctx, n.ControlPlane(), func() {
		for _, host := range []string{"h1", "h2"} {
			if conn, err := n.Host(host).Dial("udp", "h3:9"); err == nil {
				for range 50 {
					conn.Write(make([]byte, 1000))
				}
			}
		}
		time.Sleep(200 * time.Millisecond)
	})
	fmt.Println(peaks, err)
	fmt.Println(leaveMark(ctx, n.ControlPlane(), "h1", "h3"))
}
