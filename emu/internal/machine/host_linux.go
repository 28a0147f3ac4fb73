package machine

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/tppnet/tppnet/emu/internal/namespace"
	"github.com/tppnet/tppnet/topo"
)

const (
	congestionControl = "net.ipv4.tcp_congestion_control"
	disableIPv6       = "net.ipv6.conf.default.disable_ipv6"
)

// defaults returns the sysctls that a site gets before it has interfaces. A new
// namespace inherits some IPv4 settings from the machine, and they should not
// decide how a network behaves.
func (s *site) defaults(ttl int) [][2]string {
	silent := [2]string{disableIPv6, "1"}
	if s.host == nil {
		return [][2]string{silent}
	}
	settings := [][2]string{
		{"net.ipv4.ip_forward", "0"},
		{"net.ipv4.conf.all.rp_filter", "0"},
		{"net.ipv4.conf.default.rp_filter", "0"},
		{"net.ipv4.ip_default_ttl", strconv.Itoa(ttl)},
	}
	if !slices.ContainsFunc(s.plan.Interfaces, hasIPv6) {
		return append(settings, silent)
	}
	return append(settings,
		[2]string{"net.ipv6.conf.default.accept_dad", "0"},
		[2]string{"net.ipv6.conf.default.router_solicitations", "0"},
		[2]string{"net.ipv6.conf.default.hop_limit", strconv.Itoa(ttl)})
}

func hasIPv6(in topo.Interface) bool {
	return slices.ContainsFunc(in.Addrs, func(p netip.Prefix) bool { return p.Addr().Is6() })
}

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

// configureHost applies a host's plan, from inside it.
func (s *site) configureHost(h *netlink.Handle) error {
	lo, err := s.bringUp(h, "lo")
	if err != nil {
		return err
	}
	if len(s.plan.Interfaces) == 0 && s.host.IP.IsValid() {
		// A host without links can still reach itself by its name.
		if err := h.AddrAdd(lo, &netlink.Addr{IPNet: ipNet(netip.PrefixFrom(s.host.IP.Addr(), 32))}); err != nil {
			return fmt.Errorf("give lo the address %s: %w", s.host.IP.Addr(), err)
		}
	}
	index := map[string]int{"lo": lo.Attrs().Index}
	for _, in := range s.plan.Interfaces {
		if index[in.Name], err = s.configureInterface(h, in); err != nil {
			return err
		}
	}
	for _, p := range s.host.Prefixes {
		local := &netlink.Route{Dst: ipNet(p), LinkIndex: index["lo"], Type: unix.RTN_LOCAL, Table: unix.RT_TABLE_LOCAL, Scope: netlink.SCOPE_HOST}
		if err := h.RouteReplace(local); err != nil {
			return fmt.Errorf("answer on %s: %w", p, err)
		}
	}
	for _, r := range s.plan.Routes {
		if err := addRoute(h, r, index[r.Dev]); err != nil {
			return err
		}
	}
	for _, name := range slices.Sorted(maps.Keys(s.host.Sysctls)) {
		if err := setSysctl(h, name, s.host.Sysctls[name]); err != nil {
			return err
		}
	}
	return nil
}

func (s *site) configureInterface(h *netlink.Handle, in topo.Interface) (index int, err error) {
	link, err := s.bringUp(h, in.Name)
	if err != nil {
		return 0, err
	}
	limitOffloads(in.Name)
	index = link.Attrs().Index
	// For up to a second the interface would work and yet show as down. From Linux
	// 6.8, asking for it makes the kernel catch up.
	_, _ = h.LinkByIndex(index)
	for _, p := range in.Addrs {
		addr := &netlink.Addr{IPNet: ipNet(p)}
		if p.Addr().Is6() {
			if addr.Flags = unix.IFA_F_NODAD; in.Gateway {
				addr.Flags |= unix.IFA_F_NOPREFIXROUTE
			}
		}
		if err := h.AddrAdd(link, addr); err != nil {
			return 0, fmt.Errorf("give %s the address %s: %w", in.Name, p, err)
		}
		if in.Gateway && p.Addr().Is4() && !p.IsSingleIP() {
			// The subnet's route is deleted and not forbidden. If a user takes the
			// interface down, which drops the default route, the kernel puts this one
			// back, and the host goes on by ARP.
			subnet := &netlink.Route{Dst: ipNet(p.Masked()), LinkIndex: index, Scope: netlink.SCOPE_LINK}
			if err := h.RouteDel(subnet); err != nil && !errors.Is(err, unix.ESRCH) {
				return 0, fmt.Errorf("take %s off %s: %w", p.Masked(), in.Name, err)
			}
		}
	}
	if !in.Gateway {
		return index, nil
	}
	gateway, mac := topo.Gateway()
	gateways := []netip.Addr{gateway}
	if hasIPv6(in) {
		gateways = append(gateways, topo.Gateway6())
	}
	for _, addr := range gateways {
		if err := h.NeighAdd(&netlink.Neigh{LinkIndex: index, IP: addr.AsSlice(), HardwareAddr: mac[:], State: netlink.NUD_PERMANENT}); err != nil {
			return 0, fmt.Errorf("add the gateway to %s: %w", in.Name, err)
		}
	}
	return index, nil
}

func addRoute(h *netlink.Handle, r topo.HostRoute, index int) error {
	route := &netlink.Route{Dst: ipNet(r.To), LinkIndex: index, Gw: r.Via.AsSlice()}
	if gateway, _ := topo.Gateway(); r.Via == gateway {
		route.Flags = unix.RTNH_F_ONLINK
	} else if !r.Via.IsValid() {
		route.Scope = netlink.SCOPE_LINK
	}
	err := h.RouteReplace(route)
	switch {
	case errors.Is(err, unix.ENETUNREACH) || errors.Is(err, unix.EHOSTUNREACH):
		return fmt.Errorf("route to %s: %s is on none of the host's subnets; give one of its links an address beside it", r.To, r.Via)
	case err != nil:
		return fmt.Errorf("route to %s: %w", r.To, err)
	}
	return nil
}

func setSysctl(h *netlink.Handle, name, value string) error {
	err := namespace.Sysctl(name, value)
	switch {
	case name == congestionControl && (errors.Is(err, unix.EPERM) || errors.Is(err, unix.EROFS)):
		return setRoutesCongestion(h, value)
	case errors.Is(err, unix.EROFS):
		return fmt.Errorf("sysctl %s: /proc/sys is read-only; start the container with --privileged", name)
	case name == congestionControl && errors.Is(err, unix.ENOENT):
		return fmt.Errorf("sysctl %s: this kernel has no %q; choose from net.ipv4.tcp_available_congestion_control, or run modprobe tcp_%s",
			name, value, strings.ToLower(value))
	case errors.Is(err, unix.EACCES):
		return fmt.Errorf("sysctl %s: a host may not change this, since it is the whole machine's or only for reading; leave it out", name)
	case errors.Is(err, unix.ENOENT):
		return fmt.Errorf("sysctl %s: a network namespace has no such setting here; check its spelling against sysctl -a in a host", name)
	case errors.Is(err, unix.EINVAL):
		return fmt.Errorf("sysctl %s: the kernel refuses the value %q", name, value)
	}
	return err
}

// setRoutesCongestion chooses TCP's congestion control route by route. As its
// default, a namespace may only have one from a list that is the machine's to
// set, but a route may name any.
func setRoutesCongestion(h *netlink.Handle, algorithm string) error {
	routes, err := h.RouteList(nil, netlink.FAMILY_ALL)
	for _, r := range routes {
		if r.Congctl = algorithm; err == nil && !r.Dst.IP.IsLinkLocalUnicast() {
			r.Flags &= unix.RTNH_F_ONLINK
			err = h.RouteReplace(&r)
		}
	}
	if err != nil {
		return fmt.Errorf("sysctl %s: set %s on the host's routes: %w", congestionControl, algorithm, err)
	}
	return nil
}
