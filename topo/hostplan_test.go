package topo

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
)

func describePlan(p HostPlan) string {
	var lines []string
	for _, in := range p.Interfaces {
		line := fmt.Sprint(in.Name, " ", in.Addrs)
		if in.Gateway {
			line += " gateway"
		}
		lines = append(lines, line)
	}
	for _, r := range p.Routes {
		lines = append(lines, strings.Replace(fmt.Sprintf("%v via %v %s", r.To, r.Via, r.Dev), " via invalid IP", "", 1))
	}
	return strings.Join(lines, "; ")
}

func TestHostPlans(t *testing.T) {
	for _, c := range []struct{ name, file, want string }{
		{"no link", "hosts: [h1]", ""},
		{"on a switch", withHost("ipv6: 'fd00::1'"),
			"eth0 [10.0.0.1/8 fd00::1/64] gateway; 0.0.0.0/0 via 169.254.0.1 eth0; ::/0 via fe80::1 eth0"},
		{"a router on the switch", withHost("ip: 192.168.1.2, routes: {to: default, via: 192.168.1.1}"),
			"eth0 [192.168.1.2/24] gateway; 192.168.1.1/32 eth0; 0.0.0.0/0 via 192.168.1.1 eth0"},
		{"direct", "hosts: [h1, h2]\nlinks: [[h1, h2]]", "eth0 [10.0.0.1/8]; 10.0.0.2/32 eth0"},
		{"direct, then a switch", "hosts: [h1, h2]\nswitches: [s1]\nlinks: [[h1, h2], [h1, s1]]",
			"eth0 [10.0.0.1/32]; eth1 [] gateway; 0.0.0.0/0 via 169.254.0.1 eth1; 10.0.0.2/32 eth0"},
		{"a switch, then direct", "hosts: {h1: {ipv6: 'fd00::1'}, h2: {ipv6: 'fd00::2'}}\nswitches: [s1]\nlinks: [[h1, s1], [h1, h2]]",
			"eth0 [10.0.0.1/8 fd00::1/64] gateway; eth1 [fd00::1/128]; 0.0.0.0/0 via 169.254.0.1 eth0; ::/0 via fe80::1 eth0; 10.0.0.2/32 eth1; fd00::2/128 eth1"},
		{"switches that are not joined", "hosts: [h1, h2, h3]\nswitches: [s1, s2]\nlinks: [[h1, s1], [h1, s2], [h2, s1], [h3, s2]]",
			"eth0 [10.0.0.1/8] gateway; eth1 [] gateway; 0.0.0.0/0 via 169.254.0.1 eth0; 10.0.0.3/32 via 169.254.0.1 eth1; 10.254.0.2/32 via 169.254.0.1 eth1"},
		{"IPv6 on two switches", "hosts: {h1: {ipv6: 'fd00::1'}}\nswitches: [s1, s2]\nlinks: [[h1, s1], [h1, s2]]",
			"eth0 [10.0.0.1/8 fd00::1/64] gateway; eth1 [fd00::1/128] gateway; 0.0.0.0/0 via 169.254.0.1 eth0; ::/0 via fe80::1 eth0; 10.254.0.2/32 via 169.254.0.1 eth1"},
		{"own subnets", readFile(t, "examples/linux-router.yaml"),
			"eth0 [192.168.1.10/24 fd00:1::10/64]; 0.0.0.0/0 via 192.168.1.1 eth0; ::/0 via fd00:1::1 eth0"},
	} {
		wantEqual(t, c.name, describePlan(mustParse(t, c.file).HostPlans()[0]), c.want)
	}
}

func wantSoundPlans(t *testing.T, top *Topology) {
	macs := map[MAC]bool{}
	for _, plan := range top.HostPlans() {
		for _, in := range plan.Interfaces {
			if macs[in.MAC] || in.MAC == (MAC{}) {
				t.Errorf("MAC %v is zero or used twice", in.MAC)
			}
			macs[in.MAC] = true
		}
		routed := map[netip.Prefix]bool{}
		for _, r := range plan.Routes {
			if routed[r.To] || r.Dev == "" {
				t.Errorf("route to %v is there twice, or has no interface: %s", r.To, describePlan(plan))
			}
			routed[r.To] = true
		}
	}
}

func TestRandomHostPlans(t *testing.T) {
	eachRandomTopology(t, func(_ *rand.Rand, top *Topology) { wantSoundPlans(t, top) })
}
