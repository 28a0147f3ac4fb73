package machine

import (
	"context"
	"errors"
	"fmt"
	"net"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/tppnet/tppnet/emu/internal/dataplane"
	"github.com/tppnet/tppnet/emu/internal/namespace"
	"github.com/tppnet/tppnet/internal/fabric"
	"github.com/tppnet/tppnet/topo"
)

// portMTU is that of the emulator's own interfaces: the most that a veth allows,
// so that the hosts' MTUs are the only limit and any TPP fits on top.
const portMTU = 65535

// A site is a network namespace to be built.
type site struct {
	name  string
	ns    netns.NsHandle
	ports []device   // the interfaces on which the emulator has sockets
	host  *topo.Host // nil at a switch
	plan  topo.HostPlan
	// chatty says that IPv6 should be off and is not, as where a container keeps
	// the sysctls read-only.
	chatty bool
}

// A device is one side of a veth pair.
type device struct {
	site *site
	name string
	mtu  int
	mac  net.HardwareAddr
	// The end that a socket on this device serves, and whether it is a host's.
	end     fabric.EndID
	forHost bool
}

type builder struct {
	sites []*site
	spare *site
	pairs [][2]device
	ports []*dataplane.Port // by end
	ttl   int
}

// newBuilder plans the namespaces and veth pairs. The model must stand in the
// middle of a link between two hosts as well, so each of those hosts gets a pair
// of its own into a spare namespace.
func newBuilder(f *fabric.Fabric) *builder {
	top := f.Topology()
	b := &builder{
		spare: &site{name: "(the relay between hosts)", ns: netns.None()},
		ports: make([]*dataplane.Port, 2*len(top.Links)),
		// Twice the diameter leaves room for the way round a failure.
		ttl: min(max(64, 2*f.Paths().Diameter()+2), 255),
	}
	byName := make(map[string]*site)
	for i, plan := range top.HostPlans() {
		b.sites = append(b.sites, &site{name: top.Hosts[i].Name, ns: netns.None(), host: &top.Hosts[i], plan: plan})
	}
	for _, s := range top.Switches {
		b.sites = append(b.sites, &site{name: s.Name, ns: netns.None()})
	}
	for _, s := range b.sites {
		byName[s.name] = s
	}
	b.sites = append(b.sites, b.spare)

	port := func(at topo.Endpoint, end fabric.EndID, forHost bool) device {
		d := device{site: byName[at.Node], name: fmt.Sprint("p", at.Port), mtu: portMTU, end: end, forHost: forHost}
		if d.site.host != nil {
			d.site, d.name = b.spare, fmt.Sprint("relay", end)
		}
		d.site.ports = append(d.site.ports, d)
		return d
	}
	for i, l := range top.Links {
		ends, a := [2]topo.Endpoint{l.A, l.B}, fabric.EndID(2*i)
		if byName[l.A.Node].host == nil && byName[l.B.Node].host == nil {
			b.pairs = append(b.pairs, [2]device{port(l.A, a, false), port(l.B, a.Peer(), false)})
		}
		for side, at := range ends {
			if s := byName[at.Node]; s.host != nil {
				b.pairs = append(b.pairs, [2]device{port(ends[1-side], a+fabric.EndID(side), true), s.hostDevice(i)})
			}
		}
	}
	return b
}

func (s *site) hostDevice(link int) (d device) {
	for _, in := range s.plan.Interfaces {
		if in.Link == link {
			d = device{site: s, name: in.Name, mtu: s.host.MTU, mac: in.MAC[:]}
		}
	}
	return d
}

// build makes it all. The hosts' interfaces come up last: one that has a carrier
// when it comes up can send at once, while one that gains it later drops frames
// until the kernel has got round to noticing.
func (b *builder) build(ctx context.Context) error {
	if err := each(ctx, b.sites, b.createSite); err != nil {
		return err
	}
	err := namespace.Run(func() error {
		return b.spare.inside(func(h *netlink.Handle) error {
			for _, pair := range b.pairs {
				if err := errors.Join(context.Cause(ctx), addPair(h, pair[0], pair[1])); err != nil {
					return err
				}
			}
			return nil
		})
	})
	if err != nil {
		return err
	}
	if err := each(ctx, b.sites, b.openPorts); err != nil {
		return err
	}
	return each(ctx, b.sites, func(s *site) error {
		if s.host == nil {
			return nil
		}
		return s.inside(s.configureHost)
	})
}

// each calls fn for every site, on a few threads that may change namespaces.
func each(ctx context.Context, sites []*site, fn func(*site) error) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var next atomic.Int64
	var running sync.WaitGroup
	for range min(runtime.NumCPU(), 4, len(sites)) {
		running.Add(1)
		namespace.Go(func() {
			defer running.Done()
			for i := next.Add(1) - 1; i < int64(len(sites)) && ctx.Err() == nil; i = next.Add(1) - 1 {
				if err := fn(sites[i]); err != nil {
					fail(fmt.Errorf("%s: %w", sites[i].name, err))
				}
			}
		})
	}
	running.Wait()
	return context.Cause(ctx)
}

// inside moves the thread into the site and calls fn with a netlink handle.
func (s *site) inside(fn func(*netlink.Handle) error) error {
	if err := netns.Set(s.ns); err != nil {
		return fmt.Errorf("enter the network namespace: %w", err)
	}
	h, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return fmt.Errorf("open a netlink socket: %w", err)
	}
	defer h.Close()
	return fn(h)
}

func (b *builder) createSite(s *site) (err error) {
	if s.ns, err = namespace.NewNet(); err != nil {
		return err
	}
	// These are defaults, and a kernel may lack them or keep them read-only.
	for _, setting := range s.defaults(b.ttl) {
		err := namespace.Sysctl(setting[0], setting[1])
		s.chatty = s.chatty || err != nil && setting[0] == disableIPv6
	}
	return nil
}

// addPair creates both devices where they belong. Moving one afterwards would
// wait for the kernel's readers, some milliseconds each time.
func addPair(h *netlink.Handle, a, b device) error {
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.MTU, attrs.Namespace = a.name, a.mtu, netlink.NsFd(a.site.ns)
	attrs.NumTxQueues, attrs.NumRxQueues = 1, 1
	veth := netlink.NewVeth(attrs)
	veth.PeerName, veth.PeerMTU, veth.PeerHardwareAddr, veth.PeerNamespace = b.name, uint32(b.mtu), b.mac, netlink.NsFd(b.site.ns)
	if err := h.LinkAdd(veth); err != nil {
		return fmt.Errorf("create the veth pair between %s and %s: %w", a.site.name, b.site.name, err)
	}
	return nil
}

func (b *builder) openPorts(s *site) error {
	if len(s.ports) == 0 {
		return nil
	}
	return s.inside(func(h *netlink.Handle) error {
		for _, d := range s.ports {
			link, err := s.bringUp(h, d.name)
			if err != nil {
				return err
			}
			if b.ports[d.end], err = dataplane.OpenPort(link.Attrs().Index, d.end, d.forHost); err != nil {
				return err
			}
		}
		return nil
	})
}

func (s *site) bringUp(h *netlink.Handle, name string) (netlink.Link, error) {
	link, err := h.LinkByName(name)
	if err == nil && s.chatty && name != "lo" {
		// Without a link-local address, IPv6 has nothing to announce.
		const noAddress = 1                          // IN6_ADDR_GEN_MODE_NONE
		_ = h.LinkSetIP6AddrGenMode(link, noAddress) // the kernel may have no IPv6 at all
	}
	if err == nil {
		err = h.LinkSetUp(link)
	}
	if err != nil {
		return nil, fmt.Errorf("bring %s up: %w", name, err)
	}
	return link, nil
}
