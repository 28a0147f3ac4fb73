package tppswitch

import (
	"math/bits"
	"math/rand/v2"

	"github.com/tppnet/tppnet/internal/packet"
	"github.com/tppnet/tppnet/topo"
)

// A group is a choice of ports. All the entries that offer the same choice share
// one, which lasts as long as any of them refers to it.
type group struct {
	record
	ports      []*port
	selector   topo.Selector
	divisor    divisor
	key        string
	references int
}

func (g *group) pick(h *packet.Headers, seed uint64) *port {
	switch {
	case len(g.ports) == 1:
		return g.ports[0]
	case g.selector == topo.ByVLAN && h.Tagged:
		return g.byValue(h.VLAN, seed)
	case g.selector == topo.ByUDPPort && h.Encap == packet.Standalone:
		return g.byValue(h.SrcPort, seed) // its destination port is fixed
	case g.selector == topo.ByUDPPort && h.IsDatagram():
		return g.byValue(h.DstPort, seed)
	}
	return g.byHash(h.FlowHash(seed))
}

func (g *group) byValue(value uint16, seed uint64) *port {
	if g.divisor == hashValue {
		return g.byHash(rand.NewPCG(seed, uint64(value)).Uint64())
	}
	return g.ports[int(value/uint16(g.divisor))%len(g.ports)]
}

func (g *group) byHash(hash uint64) *port {
	i, _ := bits.Mul64(hash, uint64(len(g.ports)))
	return g.ports[i]
}

func (g *group) numbers() []topo.Port {
	numbers := make([]topo.Port, len(g.ports))
	for i, p := range g.ports {
		numbers[i] = p.Number
	}
	return numbers
}

// groupOf returns the group of those of the ports that exist, or 0 if none does.
// A new group lasts until the next commit unless it is referred to.
func (s *Switch) groupOf(ports []topo.Port, selector topo.Selector) uint32 {
	return s.dividedGroupOf(ports, selector, 1)
}

// dividedGroupOf is groupOf for a choice that later switches' choices may follow.
func (s *Switch) dividedGroupOf(ports []topo.Port, selector topo.Selector, by divisor) uint32 {
	const header = 3 // the selector and the divisor, in front of the ports
	var buf [128]byte
	key := buf[:header]
	for _, number := range ports {
		if s.port(number) != nil {
			key = be.AppendUint16(key, uint16(number))
		}
	}
	switch count := (len(key) - header) / 2; count {
	case 0:
		return 0
	case 1:
		selector, by = topo.ByFlowHash, 1 // there is nothing to select
	}
	key[0] = byte(selector)
	be.PutUint16(key[1:], uint16(by))
	if i, ok := s.groupKeys[string(key)]; ok {
		return i
	}
	g := &group{record: s.insert(groupStage), selector: selector, divisor: by, key: string(key)}
	for _, number := range ports {
		if p := s.port(number); p != nil {
			g.ports = append(g.ports, p)
		}
	}
	i := s.groups.put(g)
	s.groupKeys[g.key] = i
	s.unused = append(s.unused, i)
	return i
}

// rebind moves a reference from one group to another. Either may be 0.
func (s *Switch) rebind(reference *uint32, to uint32) {
	from := *reference
	if *reference = to; to != 0 {
		s.groups.items[to].references++
	}
	if from == 0 {
		return
	}
	g := s.groups.items[from]
	if g.references--; g.references == 0 {
		s.unused = append(s.unused, from)
	}
}

// collectGroups removes the groups that lost their last reference and gained no
// other. It waits for the end of a series of changes, so that a group which only
// passes from one entry to another keeps its ID and counters.
func (s *Switch) collectGroups() {
	for _, i := range s.unused {
		if g := s.groups.items[i]; g != nil && g.references == 0 {
			s.stages[groupStage].changed = true
			delete(s.groupKeys, g.key)
			s.groups.remove(i)
		}
	}
	s.unused = s.unused[:0]
}
