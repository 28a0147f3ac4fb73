package tppswitch

import (
	"net/netip"

	"github.com/tppnet/tppnet/internal/packet"
	"github.com/tppnet/tppnet/topo"
)

// A rule is an entry of the ACL stage.
type rule struct {
	topo.Rule
	record
	output *port
	queue  int // -1 for none
}

// matchRule is [Switch.ruleFor], and counts the lookup.
func (t *transit) matchRule(h *packet.Headers) *rule {
	s := t.s
	s.stages[ruleStage].lookups.Add(s.tick, t.amount)
	r := s.ruleFor(t.in, h)
	if r != nil {
		t.count(ruleStage, &r.record)
	}
	return r
}

// ruleFor returns the first rule that matches a packet, or nil.
func (s *Switch) ruleFor(in *port, h *packet.Headers) *rule {
	for _, r := range s.rules {
		if matches(&r.Match, in, h) {
			return r
		}
	}
	return nil
}

// matches reports whether a packet fits m. One that lacks a header fits no Match
// that asks about that header.
func matches(m *topo.Match, in *port, h *packet.Headers) bool {
	return (m.InPort == 0 || in != nil && in.Number == m.InPort) &&
		inPrefix(m.Dst, h.Dst) && inPrefix(m.Src, h.Src) &&
		ternary(m.DstPort, h.DstPort, h.HasPorts) && ternary(m.SrcPort, h.SrcPort, h.HasPorts) &&
		ternary(m.Protocol, uint16(h.Protocol), h.IsIP()) && ternary(m.DSCP, uint16(h.DSCP()), h.IsIP()) &&
		ternary(m.EtherType, uint16(h.Type), true) && ternary(m.VLAN, h.VLAN, true) &&
		sameMAC(&m.EthDst, h.EthDst) && sameMAC(&m.EthSrc, h.EthSrc)
}

func inPrefix(p netip.Prefix, a netip.Addr) bool { return !p.IsValid() || p.Contains(a) }

func ternary(t topo.Ternary, value uint16, present bool) bool {
	return t.Mask == 0 || present && (value^t.Value)&t.Mask == 0
}

func sameMAC(m *topo.MACMatch, a topo.MAC) bool {
	return (macKey(a)^macKey(m.Value))&macKey(m.Mask) == 0
}

// public returns the rule as a value that shares nothing with the switch.
func (r *rule) public() topo.Rule {
	c := r.Rule
	if r.queue >= 0 {
		c.Action.Queue = new(r.queue)
	}
	return c
}
