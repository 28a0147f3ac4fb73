package conga_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/tppnet/tppnet/apps/conga"
	"github.com/tppnet/tppnet/emu"
	"github.com/tppnet/tppnet/topo"
)

// A host spreads what an ordinary socket sends over three spines.
func Example() {
	emu.Init()
	top, err := topo.Parse([]byte(`
generate: leafspine,leaves=2,spines=3,n=1
defaults: {switch: {multipath: vlan}, link: {rate: 10Mbps}}`))
	if err != nil {
		log.Fatal(err)
	}
	ctx := context.Background()
	n, err := emu.Start(ctx, top)
	if err != nil {
		log.Fatal(err)
	}
	defer n.Close()

	app, err := conga.New(n.ControlPlane(), conga.Config{Metric: conga.Max})
	if err != nil {
		log.Fatal(err)
	}
	defer app.Close()
	balancer, err := app.Balance("h1")
	if err != nil {
		log.Fatal(err)
	}

	conn, err := n.Host("h1").Dial("udp", "h2:9")
	if err != nil {
		log.Fatal(err)
	}
	for range 200 {
		conn.Write(make([]byte, 1400))
		time.Sleep(3 * time.Millisecond) // long enough to end a flowlet
	}
	for _, path := range balancer.Table(n.Host("h2").IP()) {
		fmt.Printf("tag %d: links %v, %.0f%% busy\n", path.Tag, path.Links, 100*path.Congestion)
	}
}
