package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/tppnet/tppnet/apps/netsight"
	"github.com/tppnet/tppnet/hostagent"
	"github.com/tppnet/tppnet/hostagent/filter"
	"github.com/tppnet/tppnet/internal/packet"
)

// Each flow sends a numbered datagram once a period, in a frame of the size that
// the paper takes as the average.
const (
	frameSize   = 1000
	servicePort = 9000
	firstPort   = 5000 // flow i sends from firstPort+i

	reportInterval = 50 * time.Millisecond
	// drain is how long the last packets get to arrive, or to run out of TTL.
	drain = 150 * time.Millisecond
)

func flowIndex(h netsight.History) int { return int(h.Flow.Src.Port()) - firstPort }

func sequence(h netsight.History) uint32 {
	return binary.BigEndian.Uint32(h.Head[packet.UDPOverhead:])
}

// A recording is the flows at work, and all of their histories.
type recording struct {
	recorder *netsight.Recorder

	mu        sync.Mutex
	histories []netsight.History
}

// record runs the flows, with their histories going to the tools, while work runs.
func (s *scenario) record(ctx context.Context, n network, losses bool, work func(*recording) error, tools ...netsight.Sink) (*recording, error) {
	r, plane := new(recording), n.ControlPlane()
	var sockets []net.PacketConn // the flows', and then their receivers'
	defer func() {
		for _, socket := range sockets {
			socket.Close()
		}
	}()
	var agent *hostagent.Agent
	open := func(host string, port int) (err error) {
		if agent, err = plane.Agent(host); err != nil {
			return err
		}
		socket, err := agent.ListenPacket("udp4", fmt.Sprint(":", port))
		if err == nil {
			sockets = append(sockets, socket)
		}
		return err
	}
	var err error
	for i, f := range s.flows {
		err = errors.Join(err, open(f.from, firstPort+i))
	}
	for host := range s.tenant {
		err = errors.Join(err, open(host, servicePort)) // never read: it only spares the senders an ICMP error
	}
	if err != nil {
		return nil, err
	}
	r.recorder, err = netsight.Record(plane, netsight.Config{
		Filter: filter.Filter{
			Protocol: filter.UDP, DstPorts: filter.Only(servicePort),
			SrcPorts: []filter.Range{{First: firstPort, Last: firstPort + uint16(len(s.flows)-1)}},
		},
		Losses: losses, Collector: s.collector, Interval: reportInterval, SnapLen: 64,
	}, append(tools, r)...)
	if err != nil {
		return nil, err
	}
	sending, stop := context.WithCancel(ctx)
	sent := make(chan error, 1)
	go func() { sent <- s.send(sending, agent, sockets) }()
	err = work(r)
	stop()
	if err = errors.Join(err, <-sent); err == nil {
		time.Sleep(drain)
		err = r.flush(ctx)
	}
	return r, errors.Join(err, r.recorder.Stop(ctx))
}

func (s *scenario) send(ctx context.Context, clock *hostagent.Agent, sockets []net.PacketConn) error {
	var receivers []net.Addr
	for _, f := range s.flows {
		receivers = append(receivers, net.UDPAddrFromAddrPort(netip.AddrPortFrom(s.prefix(f.to).Addr(), servicePort)))
	}
	datagram := make([]byte, frameSize-packet.UDPOverhead)
	for number, due := uint32(0), clock.Now(); ctx.Err() == nil; number++ {
		binary.BigEndian.PutUint32(datagram, number)
		for i, to := range receivers {
			if _, err := sockets[i].WriteTo(datagram, to); err != nil {
				return fmt.Errorf("from %s to %s: %w", s.flows[i].from, s.flows[i].to, err)
			}
		}
		due = max(due+s.period, clock.Now())
		clock.Sleep(due - clock.Now())
	}
	return nil
}

// Add implements [netsight.Sink].
func (r *recording) Add(histories ...netsight.History) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.histories = append(r.histories, histories...)
	return nil
}

// patience is how often a machine that has fallen behind is given another try.
const patience = 20

func (r *recording) flush(ctx context.Context) error {
	err := r.recorder.Flush(ctx)
	for try := 0; try < patience && errors.Is(err, hostagent.ErrNoReply); try++ {
		err = r.recorder.Flush(ctx)
	}
	return err
}

// awaitWays returns the way that each flow takes, once all have got through.
func (s *scenario) awaitWays(ctx context.Context, r *recording) ([]way, error) {
	for range patience {
		if err := r.flush(ctx); err != nil {
			return nil, err
		}
		r.mu.Lock()
		ways := s.ways(r.histories)
		r.mu.Unlock()
		if len(ways) == len(s.flows) {
			return ways, nil
		}
		time.Sleep(drain)
	}
	return nil, errors.New("some flows do not get through, before any fault is planted; take the rules, routes and losses out of the topology")
}

// overhead returns the bytes that the shims added to each stamped packet.
func (s *scenario) overhead(n network) float64 {
	var packets, bytes uint64
	for host := range s.tenant {
		if agent, err := n.ControlPlane().Agent(host); err == nil {
			stats := agent.ShimStats()
			packets, bytes = packets+stats.Stamped, bytes+stats.StampedBytes
		}
	}
	return float64(bytes) / float64(max(packets, 1))
}
