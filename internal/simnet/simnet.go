// Package simnet runs a topology in memory, for tests. The switches, links and
// shims are the emulator's own; the hosts have UDP sockets and nothing else.
//
// Inside a [testing/synctest] bubble the network runs in virtual time, together
// with every goroutine that uses it, so a test is exact however busy the
// machine is and takes no longer than its computation.
package simnet

import (
	"testing"
	"time"

	"github.com/tppnet/tppnet/internal/fabric"
	"github.com/tppnet/tppnet/internal/packet"
	"github.com/tppnet/tppnet/topo"
)

// A Network is a running fabric and its hosts.
type Network struct {
	*fabric.Fabric
	hosts map[string]*Host
	atEnd map[fabric.EndID]*Host
	shard *fabric.Shard
	wake  chan struct{}
	sent  chan sentFrame
	ended chan struct{}
}

type sentFrame struct {
	from  fabric.EndID
	build func(*packet.Pool) *packet.Frame
}

// Start runs a topology until the test ends, with seed 1.
func Start(t testing.TB, top *topo.Topology) *Network {
	t.Helper()
	return StartWith(t, top, fabric.Config{Seed: 1})
}

// StartWith is [Start] with a configuration, which must ask for one shard.
func StartWith(t testing.TB, top *topo.Topology, config fabric.Config) *Network {
	t.Helper()
	top, err := top.Resolve()
	if err != nil {
		t.Fatal(err)
	}
	f, err := fabric.New(top, config)
	if err != nil {
		t.Fatal(err)
	}
	n := &Network{
		Fabric: f,
		hosts:  make(map[string]*Host),
		atEnd:  make(map[fabric.EndID]*Host),
		shard:  f.Shards()[0],
		wake:   make(chan struct{}, 1),
		sent:   make(chan sentFrame),
		ended:  make(chan struct{}),
	}
	for _, spec := range top.Hosts {
		n.hosts[spec.Name] = &Host{network: n, spec: spec, end: -1, sockets: make(map[uint16]*socket)}
	}
	for i, l := range top.Links {
		for side, at := range []topo.Endpoint{l.A, l.B} {
			if h := n.hosts[at.Node]; h != nil {
				n.atEnd[fabric.EndID(2*i+side)] = h
				if at.Port == 1 {
					h.end = fabric.EndID(2*i + side)
				}
			}
		}
	}
	n.shard.Attach((*medium)(n))
	f.Start()
	go n.run()
	playRest := f.BeginChanges()
	go playRest()
	t.Cleanup(n.Close)
	return n
}

// Stack returns the sockets' side of a host, or nil if there is no such host.
func (n *Network) Stack(host string) *Host { return n.hosts[host] }

// Close stops the network. It may be called again.
func (n *Network) Close() {
	n.Fabric.Close()
	<-n.ended
}

func (n *Network) run() {
	defer close(n.ended)
	defer n.shard.Stop()
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		if next := n.shard.Advance(n.Now()); next == fabric.Never {
			timer.Stop()
		} else {
			timer.Reset(next - n.Now())
		}
		select {
		case <-n.Done():
			return
		case <-timer.C:
		case <-n.wake:
		case s := <-n.sent:
			f := s.build(n.shard.Pool())
			f.Meta().Due = n.Now()
			n.shard.FromHost(s.from, f)
		}
	}
}

// medium carries frames in memory.
type medium Network

func (m *medium) Cross(from fabric.EndID, frames *packet.List) {
	for frames.Len() > 0 {
		m.shard.Crossed(from.Peer(), frames.Pop())
	}
}

func (m *medium) Deliver(to fabric.EndID, frames *packet.List) {
	var singles packet.List
	for frames.Len() > 0 {
		frames.Pop().Split(&singles)
	}
	for f := singles.Pop(); f != nil; f = singles.Pop() {
		m.atEnd[to].receive(f)
		f.Release()
	}
}

func (m *medium) Wake() {
	select {
	case m.wake <- struct{}{}:
	default:
	}
}
