package filter

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// An option is the written form of one test.
type option struct {
	test  Test
	names []string // the first is the one that String writes
	args  int
	parse func(f *Filter, args []string) error
	// format returns the arguments, or "" if the filter lacks the test.
	format func(f *Filter) string
	ranges func(f *Filter) *[]Range // nil unless the test is a list of ranges
}

var options = []option{
	{test: TestProtocol, names: []string{"-p", "--protocol"}, args: 1, parse: parseProtocol, format: formatProtocol},
	prefixOption(TestSrc, func(f *Filter) *[]netip.Prefix { return &f.Src }, "-s", "--source", "--src"),
	prefixOption(TestDst, func(f *Filter) *[]netip.Prefix { return &f.Dst }, "-d", "--destination", "--dst"),
	rangeOption(TestSrcPorts, func(f *Filter) *[]Range { return &f.SrcPorts }, "--sport", "--sports", "--source-port", "--source-ports"),
	rangeOption(TestDstPorts, func(f *Filter) *[]Range { return &f.DstPorts }, "--dport", "--dports", "--destination-port", "--destination-ports"),
	rangeOption(TestPorts, func(f *Filter) *[]Range { return &f.Ports }, "--ports", "--port"),
	{test: TestFlags, names: []string{"--tcp-flags"}, args: 2, parse: parseFlagTest, format: formatFlagTest},
	rangeOption(TestDSCP, func(f *Filter) *[]Range { return &f.DSCP }, "--dscp"),
	rangeOption(TestLength, func(f *Filter) *[]Range { return &f.Length }, "--length"),
}

func parseProtocol(f *Filter, args []string) error {
	word := strings.ToLower(args[0])
	if word == "ipv6-icmp" {
		word = ICMPv6.String()
	}
	for p, name := range protocolNames {
		if name == word {
			f.Protocol = p
			return nil
		}
	}
	n, err := strconv.ParseUint(word, 10, 8)
	if err != nil {
		return fmt.Errorf("unknown protocol %q; write tcp, udp, icmp or a number up to 255", args[0])
	}
	f.Protocol = Protocol(n)
	return nil
}

func formatProtocol(f *Filter) string {
	if f.Protocol == 0 {
		return ""
	}
	return f.Protocol.String()
}

func listOption[T any](test Test, field func(*Filter) *[]T, names []string, parse func(string) (T, error), format func(T) string) option {
	return option{
		test: test, names: names, args: 1,
		parse: func(f *Filter, args []string) error {
			for word := range strings.SplitSeq(args[0], ",") {
				element, err := parse(word)
				if err != nil {
					return err
				}
				*field(f) = append(*field(f), element)
			}
			return nil
		},
		format: func(f *Filter) string {
			var words []string
			for _, element := range *field(f) {
				words = append(words, format(element))
			}
			return strings.Join(words, ",")
		},
	}
}

func prefixOption(test Test, field func(*Filter) *[]netip.Prefix, names ...string) option {
	return listOption(test, field, names, parsePrefix, netip.Prefix.String)
}

func parsePrefix(word string) (netip.Prefix, error) {
	address, mask, masked := strings.Cut(word, "/")
	addr, err := netip.ParseAddr(address)
	if err != nil || addr.Zone() != "" {
		return netip.Prefix{}, fmt.Errorf("%q is not an IP address; write one such as 10.0.0.1 or 10.0.0.0/24", address)
	}
	if !masked {
		return addr.Prefix(addr.BitLen())
	}
	if m, err := netip.ParseAddr(mask); err == nil {
		if ones, bits := net.IPMask(m.AsSlice()).Size(); bits == addr.BitLen() {
			return addr.Prefix(ones)
		}
	} else if n, err := strconv.ParseUint(mask, 10, 8); err == nil && int(n) <= addr.BitLen() {
		return addr.Prefix(int(n))
	}
	return netip.Prefix{}, fmt.Errorf("%q is not a mask; write a length from 0 to %d", mask, addr.BitLen())
}

func rangeOption(test Test, field func(*Filter) *[]Range, names ...string) option {
	o := listOption(test, field, names, func(word string) (Range, error) { return parseRange(word, test) }, formatRange)
	o.ranges = field
	return o
}

// services are fixed here so that a filter means the same on every machine.
var services = map[string]uint16{"ftp": 21, "ssh": 22, "telnet": 23, "smtp": 25, "domain": 53, "http": 80, "ntp": 123, "https": 443}

func parseRange(word string, test Test) (Range, error) {
	limit := uint16(0xffff)
	if test == TestDSCP {
		limit = maxDSCP
	}
	first, last, isRange := strings.Cut(word, ":")
	if !isRange {
		last = first
	}
	number := func(text string, ifOpen uint16) (uint16, error) {
		if text == "" && isRange {
			return ifOpen, nil
		}
		text = strings.ToLower(text)
		if port, ok := services[text]; ok && test&(TestDSCP|TestLength) == 0 {
			return port, nil
		}
		base := 10
		if digits, ok := strings.CutPrefix(text, "0x"); ok {
			text, base = digits, 16
		}
		n, err := strconv.ParseUint(text, base, 16)
		if err != nil || n > uint64(limit) {
			return 0, fmt.Errorf("%q is not a number from 0 to %d, or a range such as 10:20", word, limit)
		}
		return uint16(n), nil
	}
	lo, err := number(first, 0)
	if err != nil {
		return Range{}, err
	}
	hi, err := number(last, limit)
	return Range{lo, hi}, err
}

func formatRange(r Range) string {
	if r.First == r.Last {
		return strconv.Itoa(int(r.First))
	}
	return fmt.Sprintf("%d:%d", r.First, r.Last)
}

func parseFlagTest(f *Filter, args []string) (err error) {
	if f.FlagMask, err = parseFlags(args[0]); err != nil {
		return err
	}
	if f.FlagMask == 0 {
		return errors.New("the mask is empty; name the flags to examine")
	}
	f.Flags, err = parseFlags(args[1])
	return err
}

func parseFlags(list string) (TCPFlags, error) {
	var flags TCPFlags
	for word := range strings.SplitSeq(strings.ToUpper(list), ",") {
		switch i := slices.Index(flagNames, word); {
		case i >= 0:
			flags |= 1 << i
		case word == "ALL":
			flags |= FIN | SYN | RST | PSH | ACK | URG
		case word != "NONE":
			return 0, fmt.Errorf("unknown flag %q; write %s, ALL or NONE", word, strings.Join(flagNames, ", "))
		}
	}
	return flags, nil
}

func formatFlagTest(f *Filter) string {
	if f.FlagMask == 0 {
		return ""
	}
	return formatFlags(f.FlagMask) + " " + formatFlags(f.Flags)
}

func formatFlags(flags TCPFlags) string {
	if flags == 0 {
		return "NONE"
	}
	var names []string
	for i, name := range flagNames {
		if flags&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	return strings.Join(names, ",")
}
