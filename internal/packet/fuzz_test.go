package packet

import (
	"bytes"
	"net/netip"
	"reflect"
	"testing"

	"github.com/tppnet/tppnet/internal/checksum"
	"github.com/tppnet/tppnet/switch/tpp"
)

// FuzzParse checks that whatever the parser says of a frame is safe to act on.
func FuzzParse(f *testing.F) {
	var seeds Pool
	wire, _ := tpp.MustAssemble("PUSH [Switch:ID]", tpp.Options{Hops: 2}).MarshalBinary()
	stamp, _ := tpp.Parse(wire)
	from := map[EtherType]netip.Addr{TypeIPv4: netip.MustParseAddr("10.0.0.1"), TypeIPv6: netip.MustParseAddr("fd00::1")}
	frames := []*Frame{seeds.NewARP([6]byte{1}, ARP{Op: ARPRequest})}
	for _, kind := range []EtherType{TypeIPv4, TypeIPv6} {
		e := Envelope{Src: from[kind], Dst: from[kind].Next(), TOS: 2}
		const hopByHop, fragment = 0, 44
		frames = append(frames, seeds.NewUDP(e, 1, tpp.UDPPort, wire), seeds.NewIP(e, TCP, []byte{12: 5 << 4, 29: 0}),
			seeds.NewIP(e, ICMP, []byte{icmpEcho, 9: 0}), seeds.NewIP(e, hopByHop, []byte{fragment, 8: byte(UDP), 25: 0}))
	}
	for _, frame := range frames {
		f.Add(bytes.Clone(frame.Bytes()), false)
		frame.Stamp(stamp)
		frame.PushVLAN(TypeVLAN, 5)
		f.Add(frame.Bytes(), true)
	}

	f.Fuzz(func(t *testing.T, data []byte, mend bool) {
		var pool Pool
		frame := pool.Copy(data)
		h := frame.Headers()
		if ip := frame.Bytes()[h.Network:]; mend && h.Type == TypeIPv4 && len(ip) >= IPv4Len {
			// Mutation alone seldom gets past the checksum.
			clear(ip[ip4Checksum:][:2])
			be.PutUint16(ip[ip4Checksum:], checksum.Of(ip[:min(len(ip), int(ip[0]&0xf)*4)]))
			frame.Parse()
		}
		before := bytes.Clone(frame.Bytes())
		last := 0
		for _, offset := range []int{h.TypeOffset, h.Network, h.Transport, h.Payload, h.End, frame.Len()} {
			if offset != 0 && offset < last {
				t.Fatalf("offsets out of order in %d bytes: %+v", frame.Len(), h)
			}
			last = max(last, offset)
		}

		h.FlowHash(1)
		frame.ARP()
		for _, reply := range []*Frame{frame.EchoReply(), frame.PortUnreachable(), frame.TimeExceeded(from[h.Type])} {
			if reply != nil && (reply.headers.Fault != Intact || !reply.ChecksumValid()) {
				t.Fatalf("a damaged reply: % x", reply.Bytes())
			}
		}
		if frame.Stamp(stamp) {
			frame.Strip()
		}
		if !bytes.Equal(frame.Bytes(), before) {
			t.Fatalf("the frame became % x", frame.Bytes())
		}

		if h.IsIP() {
			frame.SetTTL(9)
			frame.MarkCongestion()
		}
		if h.Encap == Standalone {
			frame.Turn()
		}
		var again Headers
		if again.Parse(frame.Bytes()); !reflect.DeepEqual(&again, h) {
			t.Fatalf("after rewriting, the headers are %+v but parse as %+v", h, again)
		}
	})
}
