package netsight

import (
	"fmt"
	"net/netip"

	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/switch/tpp"
	"github.com/tppnet/tppnet/topo"
)

// An assembler turns postcards into histories, at the collector.
type assembler struct {
	top    *topo.Topology
	words  int // in a hop's record
	ledger *ledger

	names   map[topo.SwitchID]string
	cables  map[socket]socket       // from a switch's port to the other end
	toHost  map[[2]string]topo.Port // a switch's first port to a host
	owners  map[netip.Prefix]string
	lengths map[int]bool // of those prefixes
}

// A socket is one end of a link. At a host its port is 0.
type socket struct {
	node string
	port topo.Port
}

func newAssembler(top *topo.Topology, program *tpp.Program) *assembler {
	a := &assembler{
		top: top, words: len(program.Instructions), ledger: newLedger(program.WordSize),
		names: map[topo.SwitchID]string{}, cables: map[socket]socket{}, toHost: map[[2]string]topo.Port{},
		owners: map[netip.Prefix]string{}, lengths: map[int]bool{},
	}
	isSwitch := map[string]bool{}
	for _, s := range top.Switches {
		a.names[s.ID], isSwitch[s.Name] = s.Name, true
		a.own(s.Name, alone(s.IP))
	}
	for _, h := range top.Hosts {
		a.own(h.Name, alone(h.IP.Addr()), alone(h.IPv6.Addr()))
		a.own(h.Name, h.Prefixes...)
	}
	for _, l := range top.Links {
		for _, ends := range [][2]topo.Endpoint{{l.A, l.B}, {l.B, l.A}} {
			near, far := ends[0], ends[1]
			for _, p := range near.Addrs {
				a.own(near.Node, alone(p.Addr()))
			}
			if !isSwitch[near.Node] {
				continue
			}
			if pair := [2]string{near.Node, far.Node}; !isSwitch[far.Node] {
				if far.Port = 0; a.toHost[pair] == 0 {
					a.toHost[pair] = near.Port
				}
			}
			a.cables[socket{near.Node, near.Port}] = socket{far.Node, far.Port}
		}
	}
	return a
}

func alone(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, addr.BitLen()) }

func (a *assembler) own(node string, prefixes ...netip.Prefix) {
	for _, p := range prefixes {
		if p.IsValid() {
			a.owners[p.Masked()], a.lengths[p.Bits()] = node, true
		}
	}
}

// owner returns the node with the longest prefix that holds an address, or "".
func (a *assembler) owner(addr netip.Addr) string {
	for bits := addr.BitLen(); bits >= 0; bits-- {
		if !a.lengths[bits] {
			continue
		}
		if p, err := addr.Prefix(bits); err == nil && a.owners[p] != "" {
			return a.owners[p]
		}
	}
	return ""
}

// firstHost returns the first host that is linked to a switch, or "".
func (a *assembler) firstHost() string {
	linked := map[string]bool{}
	for pair := range a.toHost {
		linked[pair[1]] = true
	}
	for _, h := range a.top.Hosts {
		if linked[h.Name] {
			return h.Name
		}
	}
	return ""
}

func (a *assembler) name(id topo.SwitchID) string {
	if name, ok := a.names[id]; ok {
		return name
	}
	return fmt.Sprintf("#%d", id)
}

// history reads a postcard from a host. The TPP records only input ports: each
// output port is the other end of the cable to the next hop.
func (a *assembler) history(p postcard, host string) History {
	h := History{
		Time: p.Time, Flow: p.Flow, Length: p.Length, Head: p.Head,
		Sender: a.owner(p.Flow.Src.Addr()), Addressee: a.owner(p.Flow.Dst.Addr()),
		Hops: make([]Hop, len(p.Words)/a.words),
	}
	h.Unrecorded = max(p.Hops-len(h.Hops), 0)
	for i := range h.Hops {
		record := p.Words[i*a.words:]
		hop := Hop{Switch: a.name(topo.SwitchID(record[switchWord])), Entry: tppswitch.EntryID(record[entryWord]), In: topo.Port(record[portWord])}
		h.Hops[i] = hop
		from := a.cables[socket{hop.Switch, hop.In}]
		if i == 0 {
			h.Sender = from.node
			continue
		}
		h.Hops[i-1].Out = from.port
		if a.words > sentWord {
			link := Link{From: from.node, Out: from.port, To: hop.Switch, In: hop.In}
			if loss, news := a.ledger.balance(link, p.Words[(i-1)*a.words+sentWord], record[arrivedWord]); news {
				h.Losses = append(h.Losses, loss)
			}
		}
	}
	last := new(Hop)
	if len(h.Hops) > 0 && h.Unrecorded == 0 {
		last = &h.Hops[len(h.Hops)-1]
	}
	if !p.Dropped {
		h.Receiver, last.Out = host, a.toHost[[2]string{last.Switch, host}]
		return h
	}
	at := a.name(p.DroppedAt)
	to := a.cables[socket{at, p.Out}]
	h.Drop, last.Out = &Drop{Reason: p.Reason, Link: Link{From: at, Out: p.Out, To: to.node, In: to.port}}, p.Out
	return h
}
