package topo

import (
	"errors"
	"fmt"
	"iter"
	"net/netip"
	"strings"
)

var (
	everyIPv4 = netip.PrefixFrom(netip.IPv4Unspecified(), 0)
	everyIPv6 = netip.PrefixFrom(netip.IPv6Unspecified(), 0)

	firstHostIP   = netip.AddrFrom4([4]byte{10, 0, 0, 1})
	firstSwitchIP = netip.AddrFrom4([4]byte{10, 254, 0, 1})
)

// only returns the prefix that holds nothing but a.
func only(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }

// covering yields the prefixes that hold a, longest first.
func covering(a netip.Addr) iter.Seq[netip.Prefix] {
	return func(yield func(netip.Prefix) bool) {
		for bits := a.BitLen(); bits >= 0 && yield(netip.PrefixFrom(a, bits).Masked()); {
			bits--
		}
	}
}

func gatewayFor(a netip.Addr) netip.Addr {
	if a.Is6() {
		return Gateway6()
	}
	gateway, _ := Gateway()
	return gateway
}

// addresses returns the host's own address in each family that it has.
func (h *Host) addresses() []netip.Prefix {
	var addrs []netip.Prefix
	for _, addr := range []netip.Prefix{h.IP, h.IPv6} {
		if addr.IsValid() {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

// numberedMAC returns the nth locally administered address of a series.
func numberedMAC(series byte, n int) MAC {
	return MAC{0x02, series, byte(n >> 24), byte(n >> 16), byte(n >> 8), byte(n)}
}

// inSubnet gives an address the length that it has when none is written.
func inSubnet(a netip.Addr) netip.Prefix {
	switch {
	case a.Is6():
		return netip.PrefixFrom(a, 64)
	case a.As4()[0] == 10:
		return netip.PrefixFrom(a, 8)
	}
	return netip.PrefixFrom(a, 24)
}

func parseAddr(s string) (netip.Addr, error) {
	a, err := netip.ParseAddr(strings.TrimSpace(s))
	if err != nil || a.Zone() != "" || a.Is4In6() {
		return netip.Addr{}, fmt.Errorf("%s is not an IP address; write one such as 10.0.0.1 or fd00::1", quote(s))
	}
	return a, nil
}

// parseWithLength reads an address and a length, for which bare stands in.
func parseWithLength(s string, bare func(netip.Addr) netip.Prefix) (netip.Prefix, error) {
	text, _, hasLength := strings.Cut(s, "/")
	a, err := parseAddr(text)
	if err != nil {
		return netip.Prefix{}, err
	}
	if !hasLength {
		return bare(a), nil
	}
	p, err := netip.ParsePrefix(strings.TrimSpace(s))
	if err != nil {
		return netip.Prefix{}, fmt.Errorf("%s has a bad length; write /0 to /%d", quote(s), a.BitLen())
	}
	return p, nil
}

func parseInterfaceAddr(s string) (netip.Prefix, error) { return parseWithLength(s, inSubnet) }

func parsePrefix(s string) (netip.Prefix, error) { return parseWithLength(s, only) }

func checkPrefix(p netip.Prefix) error {
	switch {
	case !p.IsValid() || p.Addr().Is4In6():
		return errors.New("is not a prefix; write one such as 10.1.0.0/16")
	case p != p.Masked():
		return fmt.Errorf("%v has bits set beyond its length; write %v or %v", p, p.Masked(), p.Addr())
	}
	return nil
}

// checkNodeAddr refuses the addresses at which nobody could reach a node.
func checkNodeAddr(p netip.Prefix) error {
	a := p.Addr()
	switch {
	case !p.IsValid() || a.Is4In6():
		return errors.New("is not an address with a length; write one such as 10.0.0.1/24")
	case a == gatewayFor(a):
		return fmt.Errorf("%v is the gateway's address; choose another", a)
	case !a.IsGlobalUnicast() && !a.IsLinkLocalUnicast(), a.Is4() && a.As4()[0] == 0:
		return fmt.Errorf("%v is a loopback, multicast or reserved address; choose another", a)
	case p.Bits() == 0:
		return fmt.Errorf("%v has a subnet of length 0; write %v", p, inSubnet(a))
	case a.Is4() && p.Bits() < 31 && !p.Contains(a.Next()):
		return fmt.Errorf("%v is its subnet's broadcast address; choose another", p)
	}
	return nil
}
