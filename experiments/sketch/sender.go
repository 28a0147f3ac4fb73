package main

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/ipv4"

	"github.com/tppnet/tppnet/emu"
	"github.com/tppnet/tppnet/internal/packet"
)

const (
	dataPort = 9
	// window is how far a host may get ahead of its newest packet to have arrived.
	// So a busy machine slows the traffic down and loses none of it.
	window = 32
	// patience is how long packets are waited for that the network has not dropped.
	patience = 2 * time.Second
	burst    = 16
)

// A sender sends datagrams from any address of the hosts' prefixes, and counts them
// where they arrive.
type sender struct {
	n       *emu.Network
	hosts   []*endpoint
	payload []byte
	reading sync.WaitGroup

	sent    uint64
	arrived atomic.Uint64
}

type endpoint struct {
	*net.UDPConn
	sent   uint64
	newest atomic.Uint64
}

// A header starts each datagram.
type header []byte

const headerLen = 12

func (h header) set(from int, number uint64) {
	binary.BigEndian.PutUint32(h, uint32(from))
	binary.BigEndian.PutUint64(h[4:], number)
}

func (h header) get() (from int, number uint64) {
	return int(binary.BigEndian.Uint32(h)), binary.BigEndian.Uint64(h[4:])
}

func newSender(n *emu.Network, owners []owner) (*sender, error) {
	s := &sender{n: n}
	size := frameLen
	for _, o := range owners {
		conn, err := n.Host(o.host).ListenPacket("udp4", fmt.Sprint(":", dataPort))
		if err != nil {
			return nil, err
		}
		e := &endpoint{UDPConn: conn.(*net.UDPConn)}
		_ = e.SetReadBuffer(4 << 20) // as much as is allowed
		s.hosts, size = append(s.hosts, e), min(size, packet.EthernetLen+n.Topology().Host(o.host).MTU)
	}
	s.payload = make([]byte, size-packet.UDPOverhead)
	for _, e := range s.hosts {
		s.reading.Go(func() { s.receive(e) })
	}
	return s, nil
}

func (s *sender) receive(e *endpoint) {
	for h := make(header, headerLen); ; {
		size, err := e.Read(h)
		if err != nil {
			return
		}
		if from, number := h.get(); size == headerLen && from < len(s.hosts) {
			s.hosts[from].newest.Store(max(number, s.hosts[from].newest.Load()))
			s.arrived.Add(1)
		}
	}
}

func (s *sender) close() {
	for _, e := range s.hosts {
		e.Close()
	}
	s.reading.Wait()
}

// frameBytes returns the bytes of all the frames sent so far.
func (s *sender) frameBytes() uint64 { return s.sent * uint64(len(s.payload)+packet.UDPOverhead) }

// send sends the datagrams, one for each gap of time or as fast as they arrive, and
// waits for the last.
func (s *sender) send(ctx context.Context, datagrams []datagram, gap time.Duration) error {
	start, last, pacer := time.Now(), time.Now(), s.n.Hosts()[0]
	sent, accounted := s.sent, s.accounted()
	settled := func() bool { return s.accounted()-accounted >= s.sent-sent }
	for i, d := range datagrams {
		if i%burst == 0 {
			if err := context.Cause(ctx); err != nil {
				return err
			}
			// Time lost in a stall is made up for at twice the pace, not in one burst.
			pacer.Sleep(max(time.Duration(i)*gap-time.Since(start), burst*gap/2-time.Since(last)))
			last = time.Now()
		}
		e := s.hosts[d.from]
		open := func() bool { return e.sent < e.newest.Load()+window }
		if !open() && !await(ctx, func() bool { return open() || settled() }) {
			return fmt.Errorf("what %v sent has neither arrived nor been dropped after %v; see to it that the hosts' packets reach each other", netip.AddrFrom4(d.src), patience)
		}
		e.sent, s.sent = e.sent+1, s.sent+1
		header(s.payload).set(d.from, e.sent)
		source := (&ipv4.ControlMessage{Src: d.src[:]}).Marshal()
		if _, _, err := e.WriteMsgUDPAddrPort(s.payload, source, netip.AddrPortFrom(netip.AddrFrom4(d.dst), dataPort)); err != nil {
			return err
		}
	}
	await(ctx, settled) // what is missing then, the checks will show
	return context.Cause(ctx)
}

// accounted returns how many packets have arrived or been dropped.
func (s *sender) accounted() uint64 { return s.arrived.Load() + s.n.Drops().Total() }

// await reports whether a condition came true in time. It counts its looks, not the
// clock, which runs on while the process stands still.
func await(ctx context.Context, done func() bool) bool {
	for range patience / time.Millisecond {
		if done() || ctx.Err() != nil {
			return true
		}
		time.Sleep(time.Millisecond)
	}
	return false
}
