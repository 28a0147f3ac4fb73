package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"net/netip"
	"path"
	"slices"

	"github.com/tppnet/tppnet/apps/sketch"
	"github.com/tppnet/tppnet/experiments/internal/experiment"
	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/switch/tpp"
	"github.com/tppnet/tppnet/topo"
)

// The paper's example.
const (
	paperBits  = 1024
	paperEvery = 10
)

const (
	// mostFlows in a round keeps the switches' record, which is exact, within memory.
	mostFlows = 200_000
	// mostHosts is the most on which a sketch is deployed anew for each round.
	mostHosts = 1000
	// mostPairs of hosts are traced, to see how many measured links a flow crosses.
	mostPairs = 1 << 14
)

// A scenario is what the command line asks for.
type scenario struct {
	key                            sketch.Key
	bits, every, addresses, rounds int
	core                           string

	// papers says that the network and the links are the paper's, but for k.
	papers bool
	owners []owner
	// ownPrefixes says that the experiment gave them their prefixes.
	ownPrefixes bool
	links       []sketch.Link
	names       map[sketch.Link]string
	// crossings is how many of the links a flow crosses on average, and flows in a round
	// put about so many addresses on each.
	crossings float64
	flows     int
	// large says that the network is too large for all the studies; see runLarge.
	large    bool
	frameLen int

	rows [][]string // of the samples
}

// An owner is a host with a prefix.
type owner struct {
	host   string
	prefix netip.Prefix
}

func (o owner) size() int { return 1 << min(32-o.prefix.Bits(), 30) }

func (o owner) addr(i int) [4]byte { return offset(o.prefix.Addr(), i%o.size()).As4() }

func offset(addr netip.Addr, by int) netip.Addr {
	b := addr.As4()
	binary.BigEndian.PutUint32(b[:], binary.BigEndian.Uint32(b[:])+uint32(by))
	return netip.AddrFrom4(b)
}

func (s *scenario) prepare(r *experiment.Run) (err error) {
	switch {
	case s.bits < 8 || s.bits%8 != 0 || s.bits > 1<<20:
		return fmt.Errorf("-bits is %d; give a multiple of 8, up to %d", s.bits, 1<<20)
	case s.every < 1:
		return fmt.Errorf("-every is %d; write N to stamp one packet in N", s.every)
	case s.rounds < 1 || s.rounds > 1000:
		return fmt.Errorf("-rounds is %d; give 1 to 1000", s.rounds)
	case s.addresses < 20 || s.addresses > mostFlows:
		return fmt.Errorf("-addresses is %d; give 20 to %d", s.addresses, mostFlows)
	}
	s.papers = !r.Given("topo") && !r.Given("core")
	s.ownPrefixes = !hasPrefixes(r.Topology)
	if r.Topology, err = withPrefixes(r.Topology); err != nil {
		return err
	}
	if err := needLossless(r.Topology); err != nil {
		return err
	}
	s.frameLen = usualFrameLen
	for _, h := range r.Topology.Hosts {
		if i := slices.IndexFunc(h.Prefixes, func(p netip.Prefix) bool { return p.Addr().Is4() }); i >= 0 {
			s.owners = append(s.owners, owner{h.Name, h.Prefixes[i].Masked()})
			s.frameLen = min(s.frameLen, tppswitch.EthernetLen+h.MTU)
		}
	}
	if len(s.owners) < 2 {
		return errors.New("traffic needs two hosts with IPv4 prefixes; state them for at least two hosts, or for none")
	}
	if err := s.chooseLinks(r.Topology, r.Given("core")); err != nil {
		return err
	}
	if lengthenQueues(r.Topology, window*len(s.owners)+topo.DefaultQueue/4) {
		r.Note("Some queues were made longer, so that none drops a packet. No count depends on their length.")
	}
	if err := s.sizeRounds(r.Topology); err != nil {
		return err
	}
	s.large = s.flows > mostFlows || len(r.Topology.Hosts) > mostHosts
	switch {
	case s.flows > mostFlows && r.Given("addresses"):
		return fmt.Errorf("a round would take %d flows, and %d is the most; give fewer -addresses, or fewer links with -core", s.flows, mostFlows)
	case s.large && (r.Given("addresses") || r.Given("rounds")):
		return errors.New("a network of this size has one round, whose traffic follows from its links; leave out -addresses and -rounds")
	case s.large && s.ownPrefixes:
		return s.widenServer(r)
	}
	return nil
}

// widenServer gives the busy server of a large network enough addresses to count.
func (s *scenario) widenServer(r *experiment.Run) (err error) {
	prefix := netip.MustParsePrefix("198.18.0.0/15")
	s.owners[len(s.owners)-1].prefix = prefix
	r.Topology.Hosts[len(s.owners)-1].Prefixes = []netip.Prefix{prefix}
	if r.Topology, err = r.Topology.Resolve(); err != nil {
		return fmt.Errorf("cannot give the last host the prefix %v; state the hosts' prefixes in the topology: %w", prefix, err)
	}
	return nil
}

// needLossless refuses links on which the switches' record and what the hosts receive
// would differ, since no check could then tell a right sketch from a wrong one.
func needLossless(top *topo.Topology) error {
	for _, l := range top.Links {
		shapes := experiment.Shapes(l)
		if slices.ContainsFunc(shapes, func(s topo.Shape) bool { return len(experiment.AQMs(s)) > 0 }) {
			return fmt.Errorf("link %v-%v has an AQM, which drops packets; sketches are checked bit for bit, so every packet must arrive: take it out", l.A, l.B)
		}
		fails := slices.ContainsFunc(l.Changes, func(c topo.Change) bool { return c.State == topo.LinkDown || c.State == topo.LinkUnplugged })
		if fails || slices.ContainsFunc(shapes, func(s topo.Shape) bool { return s.Loss+s.Duplicate+s.Corrupt > 0 }) {
			return fmt.Errorf("link %v-%v loses, duplicates or corrupts packets, or goes down; sketches are checked bit for bit, "+
				"so every packet must arrive once: take those settings out", l.A, l.B)
		}
	}
	return nil
}

// lengthenQueues gives every queue room for so many packets, and reports whether any
// had less.
func lengthenQueues(top *topo.Topology, packets int) (changed bool) {
	lengthen := func(limit *topo.Size) {
		if *limit != (topo.Size{}) && limit.Packets < packets {
			*limit, changed = topo.Size{Packets: packets}, true
		}
	}
	for i := range top.Links {
		for _, shape := range []*topo.Shape{&top.Links[i].Forward, &top.Links[i].Reverse} {
			lengthen(&shape.Queue)
			for j := range shape.Queues {
				lengthen(&shape.Queues[j].Limit)
			}
		}
	}
	return changed
}

func hasPrefixes(top *topo.Topology) bool {
	return slices.ContainsFunc(top.Hosts, func(h topo.Host) bool { return len(h.Prefixes) > 0 })
}

// withPrefixes shares 100.64.0.0/10 among the hosts, unless one has a prefix already.
func withPrefixes(top *topo.Topology) (*topo.Topology, error) {
	if hasPrefixes(top) {
		return top, nil
	}
	length := max(16, 10+bits.Len(uint(len(top.Hosts))))
	for i := range top.Hosts {
		first := offset(netip.AddrFrom4([4]byte{100, 64}), i<<(32-length))
		top.Hosts[i].Prefixes = []netip.Prefix{netip.PrefixFrom(first, length)}
	}
	top, err := top.Resolve()
	if err != nil {
		return nil, fmt.Errorf("cannot give the hosts prefixes in 100.64.0.0/10; state their prefixes in the topology: %w", err)
	}
	return top, nil
}

// chooseLinks takes both directions of each link between a core switch and another
// switch. Where no switches are joined, it takes their links to hosts.
func (s *scenario) chooseLinks(top *topo.Topology, given bool) error {
	if _, err := path.Match(s.core, ""); err != nil {
		return fmt.Errorf("-core %q is no pattern; write one such as 'spine*'", s.core)
	}
	isCore := func(name string) bool { ok, _ := path.Match(s.core, name); return ok }
	if !slices.ContainsFunc(top.Switches, func(sw topo.Switch) bool { return isCore(sw.Name) }) {
		if given {
			return fmt.Errorf("-core %q fits no switch; write a pattern such as 'spine*'", s.core)
		}
		isCore = func(string) bool { return true }
	}
	s.names = make(map[sketch.Link]string)
	ids := switchIDs(top)
	for _, toHosts := range []bool{false, true} {
		for _, l := range top.Links {
			for _, way := range [][2]topo.Endpoint{{l.A, l.B}, {l.B, l.A}} {
				from, to := way[0], way[1]
				if id := ids[from.Node]; id != 0 && (ids[to.Node] == 0) == toHosts && (isCore(from.Node) || isCore(to.Node)) {
					link := sketch.Link{Switch: id, Port: from.Port}
					s.links, s.names[link] = append(s.links, link), fmt.Sprintf("%v>%s", from, to.Node)
				}
			}
		}
		if len(s.links) > 0 {
			break
		}
	}
	return nil
}

func switchIDs(top *topo.Topology) map[string]topo.SwitchID {
	ids := make(map[string]topo.SwitchID)
	for _, sw := range top.Switches {
		ids[sw.Name] = sw.ID
	}
	return ids
}

// pairs yields all pairs of owners or, if those are too many, a sample in which each sends.
func (s *scenario) pairs(yield func(from, to owner) bool) {
	random, others := rand.New(rand.NewPCG(0, 0)), len(s.owners)-1
	each := min(max(mostPairs/len(s.owners), 1), others)
	for i, from := range s.owners {
		for j := range each {
			if each < others {
				j = random.IntN(others)
			}
			if !yield(from, s.owners[(i+1+j)%len(s.owners)]) {
				return
			}
		}
	}
}

// sizeRounds finds how many flows it takes to put the addresses on each link.
func (s *scenario) sizeRounds(top *topo.Topology) error {
	paths, ids := top.Paths(nil), switchIDs(top)
	pairs, crossings := 0, 0
	for from, to := range s.pairs {
		route := paths.Route(from.host, to.host)
		switch switches := len(route) - 1; {
		case switches < 1:
			return fmt.Errorf("no path leads from %s to %s through switches; link them", from.host, to.host)
		case switches > tpp.MaxWords/2:
			return fmt.Errorf("%d switches lie between %s and %s, and a TPP can record %d; give a topology with shorter paths", switches, from.host, to.host, tpp.MaxWords/2)
		}
		pairs++
		for _, hop := range route[1:] {
			if s.names[sketch.Link{Switch: ids[hop.From.Node], Port: hop.From.Port}] != "" {
				crossings++
			}
		}
	}
	if crossings == 0 {
		return fmt.Errorf("no traffic would cross a link of the switches %q; name others with -core", s.core)
	}
	s.crossings = float64(crossings) / float64(pairs)
	s.flows = s.addresses * len(s.links) * pairs / crossings
	return nil
}
