package netsight_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"time"

	"github.com/tppnet/tppnet/apps/netsight"
	"github.com/tppnet/tppnet/apps/netsight/ndb"
	"github.com/tppnet/tppnet/emu"
	"github.com/tppnet/tppnet/hostagent"
	"github.com/tppnet/tppnet/topo"
)

// troubleshoot runs all four tools while work does.
func troubleshoot(ctx context.Context, plane *hostagent.ControlPlane, dbPath string, pcap io.Writer, work func()) error {
	policy := netsight.Policy{Tenants: map[string][]string{"red": {"h1", "h3"}, "blue": {"h2", "h4"}}, MaxHops: 5}
	watch, err := netsight.NewWatch(plane.Topology(), policy, func(a netsight.Alarm) { fmt.Println(a) })
	if err != nil {
		return err
	}
	shark, err := netsight.NewShark(pcap, netsight.MustParsePattern("<drop>"))
	if err != nil {
		return err
	}
	db, err := ndb.Create(dbPath, plane.Topology())
	if err != nil {
		return err
	}
	defer db.Close()
	profile := netsight.NewProfile(netsight.Link{From: "s1", To: "s2"}, netsight.BySender)

	recorder, err := netsight.Record(plane, netsight.Config{Losses: true}, watch, shark, db, profile)
	if err != nil {
		return err
	}
	work()
	err = recorder.Stop(ctx)
	for _, f := range profile.Feeders() {
		fmt.Printf("%s: %.0f%% of s1>s2\n", f.Name, 100*f.Share)
	}
	return err
}

// A host talks to another tenant's, and netwatch says so.
func Example() {
	emu.Init()
	top, err := topo.Generate("dumbbell,2")
	if err != nil {
		log.Fatal(err)
	}
	ctx := context.Background()
	n, err := emu.Start(ctx, top)
	if err != nil {
		log.Fatal(err)
	}
	defer n.Close()
	err = troubleshoot(ctx, n.ControlPlane(), "histories.db", io.Discard, func() {
		if conn, err := n.Host("h1").Dial("udp", "h4:9"); err == nil {
			conn.Write([]byte("hello"))
		}
		time.Sleep(100 * time.Millisecond)
	})
	if err != nil {
		log.Fatal(err)
	}
}

var exampleHistory = netsight.History{
	Sender: "h1", Addressee: "h2", Receiver: "h2", Length: 1000,
	Hops: []netsight.Hop{{Switch: "s1", Entry: 7, In: 1, Out: 2}, {Switch: "s2", Entry: 4, In: 2, Out: 1}},
}

func ExampleParsePattern() {
	fmt.Println(exampleHistory.Trace())
	for _, text := range []string{"^h1 .* h2$", "s%[entry=4] <host>", "^(!s2)*$", "s1[inn=1]"} {
		if pattern, err := netsight.ParsePattern(text); err != nil {
			fmt.Println(err)
		} else {
			fmt.Println(pattern, pattern.Match(exampleHistory))
		}
	}
	// Output:
	// h1 s1[in=1,out=2,entry=7] s2[in=2,out=1,entry=4] h2
	// ^h1 .* h2$ true
	// s%[entry=4] <host> true
	// ^(!s2)*$ false
	// path expression "s1[inn=1]", column 4: unknown field "inn"; did you mean in?
}

func ExampleWatch() {
	top, err := topo.Generate("linear,2")
	if err != nil {
		log.Fatal(err)
	}
	policy := netsight.Policy{Tenants: map[string][]string{"red": {"h1"}, "blue": {"h2"}}}
	watch, err := netsight.NewWatch(top, policy, func(a netsight.Alarm) { fmt.Println(a) })
	if err != nil {
		log.Fatal(err)
	}
	watch.Add(exampleHistory, exampleHistory)
	fmt.Println(watch.Alarms()[0].Packets, "packets")
	// Output:
	// isolation: s1 entry 7: a packet from h1 (red) reached h2 (blue)
	// 2 packets
}

func ExampleProfile() {
	profile := netsight.NewProfile(netsight.Link{From: "s1", To: "s2"}, netsight.BySender)
	profile.Add(exampleHistory)
	fmt.Printf("%+v\n", profile.Feeders())
	// Output: [{Name:h1 Packets:1 Bytes:1000 Share:1 Dropped:0}]
}
