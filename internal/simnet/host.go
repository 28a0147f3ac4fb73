package simnet

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/tppnet/tppnet/internal/fabric"
	"github.com/tppnet/tppnet/internal/packet"
	"github.com/tppnet/tppnet/topo"
)

const firstEphemeralPort = 32768

// A Host is a stand-in for a host's kernel: UDP over IPv4, on its first link.
type Host struct {
	network *Network
	spec    topo.Host
	end     fabric.EndID // negative without a link

	mu      sync.Mutex
	sockets map[uint16]*socket
	watcher func(frame []byte)
}

// SendFrame sends an Ethernet frame, as a raw socket would.
func (h *Host) SendFrame(frame []byte) {
	frame = bytes.Clone(frame)
	h.send(func(p *packet.Pool) *packet.Frame { return p.Copy(frame) })
}

// Watch has fn called with a copy of each frame that reaches the host. It runs
// on the worker, so it must not block or send.
func (h *Host) Watch(fn func(frame []byte)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.watcher = fn
}

func (h *Host) send(build func(*packet.Pool) *packet.Frame) {
	if h.end < 0 {
		return
	}
	select {
	case h.network.sent <- sentFrame{h.end, build}:
	case <-h.network.Done():
	}
}

func (h *Host) receive(f *packet.Frame) {
	head := f.Headers()
	h.mu.Lock()
	watcher, s := h.watcher, h.sockets[head.DstPort]
	h.mu.Unlock()
	if watcher != nil {
		watcher(bytes.Clone(f.Bytes()))
	}
	if s != nil && head.IsDatagram() && head.Encap != packet.Transparent && !head.Tagged && h.owns(head.Dst) && f.ChecksumValid() {
		s.offer(datagram{netip.AddrPortFrom(head.Src, head.SrcPort), bytes.Clone(f.Payload())})
	}
}

func (h *Host) owns(addr netip.Addr) bool {
	return addr == h.spec.IP.Addr() || slices.ContainsFunc(h.spec.Prefixes, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// Sleep pauses the caller.
func (h *Host) Sleep(d time.Duration) { time.Sleep(d) }

// Listen fails: there is no TCP.
func (h *Host) Listen(network, address string) (net.Listener, error) {
	return nil, fmt.Errorf("listen %s %s: %w", network, address, errors.ErrUnsupported)
}

// ListenPacket opens a UDP socket.
func (h *Host) ListenPacket(network, address string) (net.PacketConn, error) {
	local, err := h.resolve(network, address)
	if err != nil {
		return nil, err
	}
	s, err := h.bind(local, netip.AddrPort{})
	if err != nil {
		return nil, err
	}
	return s, nil
}

// DialContext opens a connected UDP socket, to an address or a host's name.
func (h *Host) DialContext(_ context.Context, network, address string) (net.Conn, error) {
	remote, err := h.resolve(network, address)
	if err != nil {
		return nil, err
	}
	s, err := h.bind(netip.AddrPortFrom(h.spec.IP.Addr(), 0), remote)
	if err != nil {
		return nil, err
	}
	return s, nil
}

func (h *Host) resolve(network, address string) (netip.AddrPort, error) {
	if !strings.HasPrefix(network, "udp") {
		return netip.AddrPort{}, fmt.Errorf("network %s: %w", network, errors.ErrUnsupported)
	}
	name, service, err := net.SplitHostPort(address)
	if err != nil {
		return netip.AddrPort{}, err
	}
	port, err := strconv.ParseUint(service, 10, 16)
	if err != nil {
		return netip.AddrPort{}, err
	}
	addr := h.spec.IP.Addr()
	if named := h.network.hosts[name]; named != nil {
		addr = named.spec.IP.Addr()
	} else if name != "" && name != "0.0.0.0" {
		addr, err = netip.ParseAddr(name)
	}
	return netip.AddrPortFrom(addr, uint16(port)), err
}

func (h *Host) bind(local, remote netip.AddrPort) (*socket, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	port := local.Port()
	if port == 0 {
		for port = firstEphemeralPort; h.sockets[port] != nil; {
			port++
		}
	}
	if port == 0 || h.sockets[port] != nil {
		return nil, fmt.Errorf("bind %s: %w", local, syscall.EADDRINUSE)
	}
	h.sockets[port] = newSocket(h, netip.AddrPortFrom(local.Addr(), port), remote)
	return h.sockets[port], nil
}
