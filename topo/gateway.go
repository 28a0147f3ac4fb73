package topo

import "net/netip"

// Gateway returns the next hop by which every host reaches the others. Each
// switch routes the frames that are sent to this MAC address, so a host needs
// only the one, permanent, neighbour entry.
func Gateway() (netip.Addr, MAC) {
	return netip.AddrFrom4([4]byte{169, 254, 0, 1}), MAC{0x02, 0x74, 0x70, 0x70, 0x00, 0x01}
}

// Gateway6 returns the gateway's address for hosts that have IPv6.
func Gateway6() netip.Addr {
	return netip.AddrFrom16([16]byte{0: 0xfe, 1: 0x80, 15: 1})
}
