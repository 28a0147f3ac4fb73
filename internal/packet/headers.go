package packet

import (
	"net/netip"

	"github.com/tppnet/tppnet/switch/tpp"
)

// An EtherType says what a frame carries.
type EtherType uint16

// The ethertypes that the parser knows.
const (
	TypeIPv4 EtherType = 0x0800
	TypeARP  EtherType = 0x0806
	TypeVLAN EtherType = 0x8100
	TypeIPv6 EtherType = 0x86dd
	TypeQinQ EtherType = 0x88a8
	TypeTPP  EtherType = tpp.EtherType
)

// A Protocol is an IP protocol number.
type Protocol uint8

// The protocols that the parser knows.
const (
	ICMP   Protocol = 1
	TCP    Protocol = 6
	UDP    Protocol = 17
	ICMPv6 Protocol = 58
	SCTP   Protocol = 132
)

// Header lengths, in bytes.
const (
	EthernetLen = 14
	VLANLen     = 4
	IPv4Len     = 20
	IPv6Len     = 40
	UDPLen      = 8
	TCPLen      = 20
	// UDPOverhead is what Ethernet, IPv4 and UDP add to a payload.
	UDPOverhead = EthernetLen + IPv4Len + UDPLen
)

// Encap is how a frame carries a TPP.
type Encap uint8

// The encapsulations.
const (
	NoTPP       Encap = iota
	Transparent       // behind ethertype 0x6666
	Standalone        // in a UDP datagram to port 0x6666
)

// A Fault is what is wrong with a frame.
type Fault uint8

// The faults. The headers before the fault are still filled in.
const (
	Intact       Fault = iota
	Malformed          // Ethernet, a VLAN tag or the IP header is cut short or wrong
	MalformedTPP       // see tpp.Parse
)

// Headers are a frame's parsed fields. Offsets count from the frame's start.
type Headers struct {
	Fault          Fault
	EthDst, EthSrc [6]byte
	// Tagged says that there is a VLAN tag; VLAN and Priority are the outer one's.
	Tagged   bool
	VLAN     uint16
	Priority uint8
	// Type is the ethertype behind any tags and transparent TPP. It is zero for
	// a transparent TPP that encapsulates nothing.
	Type EtherType

	// TPP is valid unless Encap is NoTPP. Of a transparent TPP around a
	// standalone one, it is the outer.
	Encap Encap
	TPP   tpp.View

	// Src and Dst are valid in an IPv4 or IPv6 packet.
	Src, Dst netip.Addr
	Protocol Protocol // behind IPv6's extension headers
	TTL      uint8
	TOS      uint8  // DSCP and ECN
	ID       uint16 // IPv4's
	Fragment bool   // any part of a fragmented packet, the first too

	// HasPorts says that a whole TCP or UDP header is there. A first fragment
	// has one.
	HasPorts         bool
	SrcPort, DstPort uint16
	TCPFlags         uint8

	// TypeOffset is where the ethertype behind the tags stands, Network where
	// the header of Type starts, and End where the IP packet ends. Transport is
	// zero where there is no transport header, and Payload without HasPorts.
	TypeOffset, Network, Transport, Payload, End int
}

// IsIP reports whether the frame holds an IPv4 or IPv6 packet.
func (h *Headers) IsIP() bool { return h.Src.IsValid() }

// DSCP returns the packet's differentiated services code point.
func (h *Headers) DSCP() uint8 { return h.TOS >> 2 }

// Multicast reports whether the frame is sent to a group or to everyone.
func (h *Headers) Multicast() bool { return h.EthDst[0]&1 != 0 }

// IsDatagram reports whether the frame holds a whole UDP datagram.
func (h *Headers) IsDatagram() bool { return h.HasPorts && h.Protocol == UDP && !h.Fragment }
