// Package filter describes sets of IP packets, as Go values or in the match
// syntax of iptables.
//
//	filter.MustParse("-p tcp -d 10.0.0.0/24 ! --dport 80:90")
//
// See [Parse] for the syntax.
package filter

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
)

// ErrInvalid is wrapped by every error of this package.
var ErrInvalid = errors.New("invalid filter")

// A Filter matches the IPv4 and IPv6 packets that pass all of its tests. A field
// left zero tests nothing, so the zero Filter matches every IP packet. A test
// that is a list passes if any element does.
type Filter struct {
	Protocol Protocol
	Src, Dst []netip.Prefix
	// SrcPorts, DstPorts and Ports (either of the two) test TCP and UDP. A
	// packet without ports fails them even when they are negated.
	SrcPorts, DstPorts, Ports []Range
	// Of the TCP flags in FlagMask, just those in Flags must be set. A packet
	// that is not TCP fails the test even when it is negated.
	FlagMask, Flags TCPFlags
	// DSCP tests the differentiated services code point, 0 to 63.
	DSCP []Range
	// Length tests the length of the IP packet, with its header.
	Length []Range
	// Not negates tests.
	Not Test
}

// A Range is the numbers from First to Last, both included.
type Range struct{ First, Last uint16 }

// Only returns the list of ranges that holds just these numbers.
func Only(numbers ...uint16) []Range {
	ranges := make([]Range, len(numbers))
	for i, n := range numbers {
		ranges[i] = Range{n, n}
	}
	return ranges
}

// A Test is a set of a [Filter]'s tests.
type Test uint16

// The tests, named after their fields.
const (
	TestProtocol Test = 1 << iota
	TestSrc
	TestDst
	TestSrcPorts
	TestDstPorts
	TestPorts
	TestFlags
	TestDSCP
	TestLength
)

// A Protocol is an IP protocol number.
type Protocol uint8

// Common protocols.
const (
	ICMP   Protocol = 1
	TCP    Protocol = 6
	UDP    Protocol = 17
	ICMPv6 Protocol = 58
)

var protocolNames = map[Protocol]string{
	0: "all", ICMP: "icmp", 2: "igmp", TCP: "tcp", UDP: "udp", 47: "gre", 50: "esp", 51: "ah", ICMPv6: "icmpv6", 132: "sctp",
}

// String returns the protocol's name in lower case, or else its number.
func (p Protocol) String() string {
	if name, ok := protocolNames[p]; ok {
		return name
	}
	return strconv.Itoa(int(p))
}

// TCPFlags are the bits of the TCP header's flags byte.
type TCPFlags uint8

// The flags.
const (
	FIN TCPFlags = 1 << iota
	SYN
	RST
	PSH
	ACK
	URG
	ECE
	CWR
)

var flagNames = []string{"FIN", "SYN", "RST", "PSH", "ACK", "URG", "ECE", "CWR"}

const maxDSCP = 63

// Validate reports a filter that is malformed or contradicts itself.
func (f Filter) Validate() error {
	var used Test
	for _, o := range options {
		if o.format(&f) != "" {
			used |= o.test
		}
		if o.ranges == nil {
			continue
		}
		for _, r := range *o.ranges(&f) {
			if r.First > r.Last {
				return invalid("%s %d:%d runs backwards; write %[3]d:%[2]d", o.names[0], r.First, r.Last)
			}
			if o.test == TestDSCP && r.Last > maxDSCP {
				return invalid("--dscp %d is above %d", r.Last, maxDSCP)
			}
		}
	}
	for _, prefixes := range [][]netip.Prefix{f.Src, f.Dst} {
		for _, p := range prefixes {
			if !p.IsValid() {
				return invalid("Src or Dst holds a netip.Prefix that is not valid")
			}
		}
	}
	allows := func(p Protocol) bool { return f.Protocol == 0 || (f.Protocol == p) == (f.Not&TestProtocol == 0) }
	switch {
	case f.Flags&^f.FlagMask != 0:
		return invalid("--tcp-flags wants %s set, which its mask leaves out; add it to the mask", formatFlags(f.Flags&^f.FlagMask))
	case f.Not&^used != 0:
		return invalid("a test that every packet passes is negated, so nothing would match")
	case used&TestFlags != 0 && !allows(TCP):
		return invalid("only TCP has flags; write -p tcp")
	case used&(TestSrcPorts|TestDstPorts|TestPorts) != 0 && !allows(TCP) && !allows(UDP):
		return invalid("ports cannot be matched in %s; write -p tcp or -p udp", f.Protocol)
	}
	return nil
}

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalid, fmt.Sprintf(format, args...))
}
