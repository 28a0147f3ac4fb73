package simnet

import (
	"bytes"
	"net"
	"net/netip"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/tppnet/tppnet/internal/packet"
	"github.com/tppnet/tppnet/topo"
)

type datagram struct {
	from    netip.AddrPort
	payload []byte
}

// A socket is a net.PacketConn and, with a remote address, a net.Conn.
type socket struct {
	host          *Host
	local, remote netip.AddrPort
	inbox         chan datagram
	closed        chan struct{}
	closeOnce     sync.Once

	mu       sync.Mutex
	deadline time.Time
	moved    chan struct{} // closed when the deadline changes
}

func newSocket(h *Host, local, remote netip.AddrPort) *socket {
	return &socket{
		host: h, local: local, remote: remote,
		inbox: make(chan datagram, 4096), closed: make(chan struct{}), moved: make(chan struct{}),
	}
}

func (s *socket) offer(d datagram) {
	if s.remote.IsValid() && d.from != s.remote {
		return
	}
	select {
	case s.inbox <- d:
	default: // a full socket drops, as the kernel's does
	}
}

func (s *socket) ReadFrom(b []byte) (int, net.Addr, error) {
	for {
		s.mu.Lock()
		deadline, moved := s.deadline, s.moved
		s.mu.Unlock()
		var expired <-chan time.Time
		if !deadline.IsZero() {
			expired = time.After(time.Until(deadline))
		}
		select {
		case d := <-s.inbox:
			return copy(b, d.payload), net.UDPAddrFromAddrPort(d.from), nil
		case <-expired:
			return 0, nil, os.ErrDeadlineExceeded
		case <-s.closed:
			return 0, nil, net.ErrClosed
		case <-s.host.network.Done():
			return 0, nil, net.ErrClosed
		case <-moved:
		}
	}
}

func (s *socket) WriteTo(b []byte, addr net.Addr) (int, error) {
	udp, ok := addr.(*net.UDPAddr)
	switch {
	case !ok || !udp.AddrPort().Addr().Unmap().Is4():
		return 0, syscall.EINVAL
	case len(b) > s.host.spec.MTU-packet.IPv4Len-packet.UDPLen:
		return 0, syscall.EMSGSIZE
	}
	select {
	case <-s.closed:
		return 0, net.ErrClosed
	case <-s.host.network.Done():
		return 0, net.ErrClosed
	default:
	}
	to, payload := udp.AddrPort(), bytes.Clone(b)
	if dst := to.Addr().Unmap(); s.host.owns(dst) {
		s.host.mu.Lock()
		peer := s.host.sockets[to.Port()]
		s.host.mu.Unlock()
		if peer != nil {
			peer.offer(datagram{s.local, payload})
		}
		return len(b), nil
	}
	_, gateway := topo.Gateway()
	envelope := packet.Envelope{EthDst: gateway, EthSrc: s.host.spec.MAC, Src: s.local.Addr(), Dst: to.Addr().Unmap()}
	s.host.send(func(p *packet.Pool) *packet.Frame { return p.NewUDP(envelope, s.local.Port(), to.Port(), payload) })
	return len(b), nil
}

func (s *socket) Read(b []byte) (int, error) {
	n, _, err := s.ReadFrom(b)
	return n, err
}

func (s *socket) Write(b []byte) (int, error) { return s.WriteTo(b, s.RemoteAddr()) }

func (s *socket) Close() error {
	s.closeOnce.Do(func() {
		close(s.closed)
		s.host.mu.Lock()
		defer s.host.mu.Unlock()
		delete(s.host.sockets, s.local.Port())
	})
	return nil
}

func (s *socket) LocalAddr() net.Addr  { return net.UDPAddrFromAddrPort(s.local) }
func (s *socket) RemoteAddr() net.Addr { return net.UDPAddrFromAddrPort(s.remote) }

func (s *socket) SetDeadline(t time.Time) error    { return s.SetReadDeadline(t) }
func (s *socket) SetWriteDeadline(time.Time) error { return nil } // writes never block

func (s *socket) SetReadDeadline(t time.Time) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.deadline = t
	close(s.moved)
	s.moved = make(chan struct{})
	return nil
}
