package main

import (
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tppnet/tppnet/emu"
	"github.com/tppnet/tppnet/hostagent"
	"github.com/tppnet/tppnet/internal/packet"
	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/switch/tpp"
	"github.com/tppnet/tppnet/topo"
)

const (
	// A demand is about so many UDP flows, which take turns to send a train of frames.
	flowsPerDemand = 32
	train          = 4
	// So many trains come at random times within the time that the rate gives them:
	// a Poisson process whose rate has no noise.
	trainsPerBlock = 32

	sourcePort     = 30_000 // and on, one for each demand
	firstPort      = 10_000 // and on, candidatePorts for each demand
	candidatePorts = 256
)

// A source is a demand's senders and receivers.
type source struct {
	demand
	host  *emu.Host
	conn  net.PacketConn
	sinks []net.PacketConn // one for each flow
	// paths are those that the flows take by the switches' hash.
	paths [][]tppswitch.LinkID
	frame int // bytes

	packets, reordered atomic.Int64 // at the receivers
}

var tracer = tpp.MustAssemble("PUSH [Link:ID]", tpp.Options{})

// open makes the flows of the index-th demand. Of many ports it takes equally many
// for each path that the switches' hash gives them, so that ECMP is at its best: an
// even split, and not the luck of a few flows.
func open(ctx context.Context, n *emu.Network, app *hostagent.App, index int, d demand) (*source, error) {
	from, to := n.Host(d.from), n.Host(d.to)
	in, err := app.On(d.from)
	if err != nil {
		return nil, err
	}
	top := n.Topology()
	s := &source{demand: d, host: from, frame: packet.EthernetLen + min(top.Host(d.from).MTU, top.Host(d.to).MTU, 1500)}
	if s.conn, err = from.ListenPacket("udp4", fmt.Sprintf(":%d", sourcePort+index)); err != nil {
		return nil, err
	}
	first := firstPort + index*candidatePorts
	results, failures := make([]hostagent.Result, candidatePorts), make([]error, candidatePorts)
	const sideBySide = 16
	var tracers sync.WaitGroup
	for start := range sideBySide {
		tracers.Go(func() {
			for i := start; i < candidatePorts; i += sideBySide {
				way := hostagent.Path{To: to.IP(), SrcPort: uint16(sourcePort + index), DstPort: uint16(first + i)}
				if results[i], failures[i] = in.Run(ctx, way, tracer); failures[i] != nil {
					return
				}
			}
		})
	}
	tracers.Wait()
	var ports [][]int // by path
	for i, result := range results {
		if failures[i] != nil {
			return nil, failures[i]
		}
		var links []tppswitch.LinkID
		for _, hop := range result.Hops {
			links = append(links, tppswitch.LinkID(hop.Values[0].Value))
		}
		at := slices.IndexFunc(s.paths, func(p []tppswitch.LinkID) bool { return slices.Equal(p, links) })
		if at < 0 {
			at, s.paths, ports = len(s.paths), append(s.paths, links), append(ports, nil)
		}
		ports[at] = append(ports[at], first+i)
	}
	each := max(flowsPerDemand/len(ports), 1)
	for _, on := range ports {
		each = min(each, len(on))
	}
	for _, on := range ports {
		for _, port := range on[:each] {
			sink, err := to.ListenPacket("udp4", fmt.Sprintf("%v:%d", to.IP(), port))
			if err != nil {
				return nil, err
			}
			s.sinks = append(s.sinks, sink)
			go s.receive(sink)
		}
	}
	return s, nil
}

// send offers a rate until the context ends. Each datagram has a serial number.
func (s *source) send(ctx context.Context, rate topo.Rate, random *rand.Rand) error {
	datagram, block := make([]byte, s.frame-packet.UDPOverhead), rate.TimeFor(trainsPerBlock*train*s.frame)
	var turns []int
	var serial uint64
	for start := time.Now(); ; start = start.Add(block) {
		var times [trainsPerBlock]time.Duration
		for i := range times {
			times[i] = time.Duration(random.Int64N(int64(block)))
		}
		slices.Sort(times[:])
		for _, at := range times {
			if s.host.Sleep(time.Until(start.Add(at))); ctx.Err() != nil {
				return nil
			}
			if len(turns) == 0 {
				turns = random.Perm(len(s.sinks))
			}
			for range train {
				serial++
				binary.BigEndian.PutUint64(datagram, serial)
				if _, err := s.conn.WriteTo(datagram, s.sinks[turns[0]].LocalAddr()); err != nil {
					return fmt.Errorf("demand %s: %w", s.name, err)
				}
			}
			turns = turns[1:]
		}
	}
}

// receive counts one flow's packets until the network closes.
func (s *source) receive(sink net.PacketConn) {
	var highest uint64
	for serial := make([]byte, 8); ; {
		if _, _, err := sink.ReadFrom(serial); err != nil {
			return
		}
		s.packets.Add(1)
		if n := binary.BigEndian.Uint64(serial); n < highest {
			s.reordered.Add(1)
		} else {
			highest = n
		}
	}
}
