package packet

import (
	"encoding/binary"
	"math/bits"
	"net/netip"

	"github.com/tppnet/tppnet/switch/tpp"
)

// portFold folds a flow's two ports into one 16-bit value. It is odd, so every
// change of either port changes the value.
const portFold = 40503

// FlowHash is the same for all packets of a flow, and unrelated between seeds.
//
// It leaves out the protocol and folds the ports, so that a standalone TPP,
// whose destination port is fixed, can still be made to hash like any flow: see
// [ProbePort]. Fragments hash by address alone, to stay together.
func (h *Headers) FlowHash(seed uint64) uint64 {
	if !h.IsIP() {
		return mix(mix(seed, macBits(h.EthSrc)), macBits(h.EthDst))
	}
	var ports uint16
	if h.HasPorts && !h.Fragment {
		ports = h.SrcPort + portFold*h.DstPort
	}
	return mix(mix(mix(seed, addrBits(h.Src)), addrBits(h.Dst)), uint64(ports))
}

// ProbePort returns the source port from which a standalone TPP takes the same
// path as the flow with these ports between the same addresses.
func ProbePort(src, dst uint16) uint16 { return src + portFold*(dst-tpp.UDPPort) }

func mix(state, x uint64) uint64 {
	hi, lo := bits.Mul64(state^x^0x2d358dccaa6c78a5, 0x9e3779b97f4a7c15)
	x = (hi ^ lo) * 0xd6e8feb86659fd93
	return x ^ x>>32
}

func addrBits(a netip.Addr) uint64 {
	b := a.As16()
	return be.Uint64(b[:])*0x9e3779b97f4a7c15 + be.Uint64(b[8:])
}

func macBits(m [6]byte) uint64 {
	return uint64(binary.BigEndian.Uint16(m[:]))<<32 | uint64(binary.BigEndian.Uint32(m[2:]))
}
