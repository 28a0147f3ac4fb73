package microburst_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/tppnet/tppnet/apps/microburst"
	"github.com/tppnet/tppnet/emu"
	"github.com/tppnet/tppnet/topo"
)

// Two hosts send to a third at once, and the monitor names the queue and the flows.
func Example() {
	emu.Init()
	top, err := topo.Parse([]byte(`
hosts: [h1, h2, h3]
switches: [s1]
links: [[h1, s1], [h2, s1], {between: [h3, s1], rate: 2Mbps}]`))
	if err != nil {
		log.Fatal(err)
	}
	ctx := context.Background()
	n, err := emu.Start(ctx, top)
	if err != nil {
		log.Fatal(err)
	}
	defer n.Close()

	monitor, err := microburst.Watch(n.ControlPlane(), microburst.Config{
		OnBurst: func(b microburst.Burst) { fmt.Println(b) },
	})
	if err != nil {
		log.Fatal(err)
	}
	for _, host := range []string{"h1", "h2"} {
		conn, err := n.Host(host).Dial("udp", "h3:9")
		if err != nil {
			log.Fatal(err)
		}
		for range 20 {
			conn.Write(make([]byte, 1000))
		}
	}
	time.Sleep(300 * time.Millisecond)
	if err := monitor.Stop(ctx); err != nil {
		log.Fatal(err)
	}
	for queue, depths := range monitor.Queues() {
		fmt.Printf("%v was empty for %.0f%% of its packets\n", queue, 100*depths.AtMost(0))
	}
}
