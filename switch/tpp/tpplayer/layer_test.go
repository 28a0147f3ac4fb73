package tpplayer_test

import (
	"errors"
	"fmt"
	"log"
	"net"
	"reflect"
	"strings"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/tppnet/tppnet/switch/tpp"
	"github.com/tppnet/tppnet/switch/tpp/tpplayer"
)

func ethernet(t layers.EthernetType) *layers.Ethernet {
	return &layers.Ethernet{SrcMAC: net.HardwareAddr{2, 0, 0, 0, 0, 1}, DstMAC: net.HardwareAddr{2, 0, 0, 0, 0, 2}, EthernetType: t}
}

func Example() {
	p := tpp.MustAssemble("PUSH [Switch:SwitchID]", tpp.Options{})
	b := gopacket.NewSerializeBuffer()
	err := gopacket.SerializeLayers(b, gopacket.SerializeOptions{}, ethernet(tpp.EtherType), &tpplayer.TPP{Program: *p})
	if err != nil {
		log.Fatal(err)
	}

	packet := gopacket.NewPacket(b.Bytes(), layers.LayerTypeEthernet, gopacket.Default)
	if layer, ok := packet.Layer(tpplayer.LayerType).(*tpplayer.TPP); ok {
		fmt.Println(layer.Program.Instructions)
	}
	// Output: [PUSH [Switch:SwitchID]]
}

func TestEncapsulations(t *testing.T) {
	probe := func(inner int) *tpplayer.TPP {
		return &tpplayer.TPP{Program: *tpp.MustAssemble(fmt.Sprint("PUSH [Link:ID]; .hops 20; .innertype ", inner), tpp.Options{})}
	}
	ip := &layers.IPv4{Version: 4, Protocol: layers.IPProtocolUDP, SrcIP: net.IP{10, 0, 0, 1}, DstIP: net.IP{10, 0, 0, 2}}
	udp := func(from, to layers.UDPPort) *layers.UDP { return &layers.UDP{SrcPort: from, DstPort: to} }
	for _, stack := range [][]gopacket.SerializableLayer{
		{ethernet(tpp.EtherType), probe(0x0800), ip, udp(40001, 40002)},
		{ethernet(layers.EthernetTypeDot1Q), &layers.Dot1Q{Type: tpp.EtherType}, probe(0x0800), ip, udp(40001, 40002)},
		{ethernet(tpp.EtherType), probe(0x88b5)},
		{ethernet(tpp.EtherType), probe(0)},
		{ethernet(layers.EthernetTypeIPv4), ip, udp(40001, tpp.UDPPort), probe(0)},
		{ethernet(layers.EthernetTypeIPv4), ip, udp(tpp.UDPPort, 40001), probe(0)},
	} {
		stack = append(stack, gopacket.Payload("hello"))
		b := gopacket.NewSerializeBuffer()
		if err := gopacket.SerializeLayers(b, gopacket.SerializeOptions{FixLengths: true}, stack...); err != nil {
			t.Fatal(err)
		}
		packet := gopacket.NewPacket(b.Bytes(), layers.LayerTypeEthernet, gopacket.Default)
		got := packet.Layers()
		if len(got) != len(stack) || string(got[len(got)-1].LayerContents()) != "hello" || !strings.Contains(packet.String(), "TPP") {
			t.Fatalf("got %v", packet)
		}
		for i, want := range stack {
			if got[i].LayerType() != want.LayerType() {
				t.Errorf("layer %d is %v, want %v", i, got[i].LayerType(), want.LayerType())
			} else if w, ok := want.(*tpplayer.TPP); ok && !reflect.DeepEqual(got[i].(*tpplayer.TPP).Program, w.Program) {
				t.Errorf("got %+v, want %+v", got[i], w)
			}
		}

		var layer tpplayer.TPP
		var types []gopacket.LayerType
		parser := gopacket.NewDecodingLayerParser(layers.LayerTypeEthernet,
			&layers.Ethernet{}, &layers.Dot1Q{}, &layer, &layers.IPv4{}, &layers.UDP{}, &gopacket.Payload{})
		if err := parser.DecodeLayers(b.Bytes(), &types); err != nil || len(types) != len(stack) || len(layer.Program.Memory) != 20 {
			t.Errorf("a DecodingLayerParser found %v, %v", types, err)
		}
	}
}

func TestMalformed(t *testing.T) {
	packet := gopacket.NewPacket([]byte{0x41, 0}, tpplayer.LayerType, gopacket.Default)
	if e := packet.ErrorLayer(); e == nil || !errors.Is(e.Error(), tpp.ErrLength) || !packet.Metadata().Truncated {
		t.Errorf("got %v", packet)
	}
	bad := tpplayer.TPP{Program: tpp.Program{Instructions: []tpp.Instruction{{}}}}
	if err := bad.SerializeTo(gopacket.NewSerializeBuffer(), gopacket.SerializeOptions{}); !errors.Is(err, tpp.ErrOpcode) {
		t.Errorf("got %v", err)
	}
}
