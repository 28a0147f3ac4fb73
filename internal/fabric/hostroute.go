package fabric

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/tppnet/tppnet/topo"
)

// A hostRoute says by which of its links a host sends to a prefix.
type hostRoute struct {
	to  netip.Prefix
	out *end
}

// routeHosts tells each host that has several links what its kernel will know, so
// that an app's TPPs go the way of the host's packets.
func (f *Fabric) routeHosts() {
	var plans []topo.HostPlan
	for i, spec := range f.top.Hosts {
		h := f.byHost[spec.Name]
		if len(h.ports) <= 2 { // there is no port 0
			continue
		}
		if plans == nil {
			plans = f.top.HostPlans()
		}
		ends := make(map[string]*end)
		for _, in := range plans[i].Interfaces {
			e := f.links[in.Link].ends[0]
			if e.host != h {
				e = e.peer
			}
			ends[in.Name] = e
			for _, addr := range in.Addrs {
				if !in.Gateway {
					h.routes = append(h.routes, hostRoute{addr.Masked(), e})
				}
			}
		}
		for _, r := range plans[i].Routes {
			if e := ends[r.Dev]; e != nil {
				h.routes = append(h.routes, hostRoute{r.To, e})
			}
		}
		slices.SortStableFunc(h.routes, func(a, b hostRoute) int { return cmp.Compare(b.to.Bits(), a.to.Bits()) })
	}
}

// linkTo returns the link by which the host sends to an address, if it has any.
func (h *Host) linkTo(addr netip.Addr) *end {
	for _, r := range h.routes {
		if r.to.Contains(addr) {
			return r.out
		}
	}
	return h.uplink()
}

// uplink returns the host's first link to a switch, or failing that its first.
func (h *Host) uplink() (first *end) {
	for _, e := range h.ports {
		if e != nil && e.peer.sw != nil {
			return e
		}
		if first == nil {
			first = e
		}
	}
	return first
}
