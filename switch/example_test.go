package tppswitch_test

import (
	"fmt"
	"log"
	"net"
	"net/netip"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/switch/tpp"
	"github.com/tppnet/tppnet/topo"
)

// newSwitch returns a switch that routes 10.0.0.0/8 to port 2, which has a queue
// of two packets.
func newSwitch() *tppswitch.Switch {
	s, err := tppswitch.New(tppswitch.Config{
		Switch: topo.Switch{
			Name: "s1", ID: 1,
			Routes: []topo.Route{{To: netip.MustParsePrefix("10.0.0.0/8"), Ports: []topo.Port{2}}},
		},
		Ports: []tppswitch.PortConfig{
			{Number: 1},
			{Number: 2, Shape: topo.Shape{Rate: 10 * topo.Mbps, Queue: topo.Size{Packets: 2}}},
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	return s
}

// probe returns a frame with a standalone TPP for 10.0.0.2.
func probe(source string) *tppswitch.Frame {
	program, err := tpp.MustAssemble(source, tpp.Options{}).MarshalBinary()
	if err != nil {
		log.Fatal(err)
	}
	return datagram(tpp.UDPPort, program)
}

// datagram returns a frame for a UDP port of 10.0.0.2.
func datagram(port layers.UDPPort, payload []byte) *tppswitch.Frame {
	_, gateway := topo.Gateway()
	eth := &layers.Ethernet{SrcMAC: net.HardwareAddr{2, 0, 0, 0, 0, 1}, DstMAC: gateway[:], EthernetType: layers.EthernetTypeIPv4}
	ip := &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: net.IP{10, 0, 0, 1}, DstIP: net.IP{10, 0, 0, 2}}
	udp := &layers.UDP{SrcPort: 5000, DstPort: port}
	buf, options := gopacket.NewSerializeBuffer(), gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	if err := udp.SetNetworkLayerForChecksum(ip); err != nil {
		log.Fatal(err)
	}
	if err := gopacket.SerializeLayers(buf, options, eth, ip, udp, gopacket.Payload(payload)); err != nil {
		log.Fatal(err)
	}
	return tppswitch.NewFrame(buf.Bytes())
}

// Three packets arrive together, and each reads the queue that it joins.
func Example() {
	s := newSwitch()
	for range 3 {
		s.Receive(0, 1, probe("PUSH [Queue:QueueOccupancy]"))
	}
	for s.Waiting(2) {
		result, _ := s.Dequeue(time.Millisecond, 2).TPP()
		fmt.Println("packets ahead:", result.Word(0))
	}
	fmt.Println("drops:", s.Stats(time.Millisecond).Drops)
	// Output:
	// packets ahead: 0
	// packets ahead: 1
	// drops: map[queue-full:1]
}

func ExampleSwitch_Update() {
	s := newSwitch()
	err := s.Update(0, func(tx *tppswitch.Tx) error {
		tx.AddRule(topo.Rule{Match: topo.Match{DstPort: topo.Exactly(23)}, Action: topo.Action{Drop: true}})
		tx.SetRoute(topo.Route{To: netip.MustParsePrefix("10.1.0.0/16"), Ports: []topo.Port{3}})
		return nil
	})
	fmt.Println(err)
	fmt.Println("rules:", len(s.Tables(0).Rules))
	// Output:
	// switch s1: route to 10.1.0.0/16: there is no port 3; the ports are [1 2]
	// rules: 0
}

// An access point tells each packet the signal-to-noise ratio of the station
// that it came from.
func ExampleSwitch_DefineVendor() {
	s := newSwitch()
	snr := map[topo.Port]uint64{1: 31, 2: 12}
	err := s.DefineVendor(0xf100, tppswitch.VendorRegister{
		Compute: func(e tppswitch.Event) uint64 { return snr[e.In] },
	})
	if err != nil {
		log.Fatal(err)
	}
	s.Receive(0, 1, probe("PUSH [0xf100]"))
	result, _ := s.Dequeue(0, 2).TPP()
	fmt.Println(result.Word(0), "dB")
	// Output: 31 dB
}

func ExampleSwitch_NextHop() {
	s := newSwitch()
	fmt.Println(s.NextHop(0, 1, datagram(53, nil)))
	fmt.Println(s.NextHop(0, 1, probe("PUSH [Switch:ID]"))) // a TPP can choose another port
	// Output:
	// 2
	// 0
}

func ExampleSwitch_Observe() {
	s := newSwitch()
	cancel := s.Observe(func(e tppswitch.Event) {
		if e.Dropped {
			fmt.Printf("%v: %v at port %d, behind %d packets\n", e.Time, e.Reason, e.Out, e.PacketsAhead)
		}
	})
	defer cancel()
	for i := range time.Duration(3) {
		s.Receive(i*time.Microsecond, 1, probe("PUSH [Switch:ID]"))
	}
	// Output: 2µs: queue-full at port 2, behind 2 packets
}
