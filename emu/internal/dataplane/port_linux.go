package dataplane

import (
	"encoding/binary"
	"fmt"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/tppnet/tppnet/emu/internal/fabric"
	"github.com/tppnet/tppnet/emu/internal/kernel"
	"github.com/tppnet/tppnet/internal/packet"
	"github.com/tppnet/tppnet/topo"
)

// SocketBuffer is asked for each port; without root the kernel grants no more
// than net.core.rmem_max. It takes memory only while frames wait in it. Only
// tests change it.
var SocketBuffer = 8 << 20

// A Port is an AF_PACKET socket on the emulator's side of a veth pair. For a
// switch's end of a link to another switch, that is the switch's own interface.
// For a host's end it is the interface that faces the host.
type Port struct {
	fd      int
	end     *fabric.End
	number  topo.Port
	host    *fabric.Host // nil at a switch
	stack   *hostStack
	watched bool // by the worker's epoll

	delivery packet.List // for the host
	listed   bool        // in the worker's delivering
	spare    int         // its part of the worker's spare frames

	ifindex   int
	ring      atomic.Pointer[ring] // nil until there has been a flood
	ringState ringState
	flood     floodGauge
	cutShort  atomic.Uint64  // long frames that had a slot, but no room in the socket
	opening   sync.WaitGroup // the ring
}

// OpenPort opens a port on an interface of the calling thread's namespace.
func OpenPort(ifindex int, end *fabric.End) (*Port, error) {
	p := &Port{end: end, number: end.At().Port, host: end.Host(), ifindex: ifindex}
	var err error
	if p.fd, err = openSocket(ifindex, p.host != nil); err != nil {
		return nil, err
	}
	// In older kernels a group hears what its interface sends.
	if p.host != nil && kernel.Running().AtLeast(6, 2) && joinGroup(p.fd, ifindex) == nil {
		p.ringState = ringPossible
	}
	return p, nil
}

func openSocket(ifindex int, timestamps bool) (int, error) {
	// With protocol 0 the socket receives nothing until it is bound, which also
	// spares bind a wait for the kernel's readers.
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, fmt.Errorf("open an AF_PACKET socket: %w", err)
	}
	options := []option{
		{unix.SOL_PACKET, unix.PACKET_VNET_HDR, 1},
		{unix.SOL_PACKET, unix.PACKET_AUXDATA, 1},
		{unix.SOL_PACKET, unix.PACKET_QDISC_BYPASS, 1},
		{unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1},
	}
	if timestamps {
		options = append(options, option{unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1})
	}
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, SocketBuffer) != nil {
		options = append(options, option{unix.SOL_SOCKET, unix.SO_RCVBUF, SocketBuffer})
	}
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, SocketBuffer) != nil {
		options = append(options, option{unix.SOL_SOCKET, unix.SO_SNDBUF, SocketBuffer})
	}
	if err = setOptions(fd, options...); err == nil {
		all := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
		err = unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: ifindex})
	}
	if err != nil {
		unix.Close(fd)
		return 0, fmt.Errorf("set up an AF_PACKET socket: %w", err)
	}
	return fd, nil
}

// An option is a setting of a socket.
type option struct{ level, name, value int }

func setOptions(fd int, options ...option) error {
	for _, o := range options {
		if err := unix.SetsockoptInt(fd, o.level, o.name, o.value); err != nil {
			return err
		}
	}
	return nil
}

func (p *Port) close() {
	p.opening.Wait()
	if r := p.ring.Load(); r != nil {
		r.close()
	}
	unix.Close(p.fd)
}

// sockets returns the port's socket, and its ring's if it has one.
func (p *Port) sockets() []int {
	if r := p.ring.Load(); r != nil {
		return []int{p.fd, r.fd}
	}
	return []int{p.fd}
}

// takeDrops returns how many frames found the port full since the last call.
func (p *Port) takeDrops() (drops uint64) {
	for _, fd := range p.sockets() {
		if stats, err := unix.GetsockoptTpacketStats(fd, unix.SOL_PACKET, unix.PACKET_STATISTICS); err == nil {
			drops += uint64(stats.Drops)
		}
	}
	return drops + p.cutShort.Swap(0)
}

// clearError takes away the error that a socket holds once its interface has been down.
func clearError(fd int) {
	_, _ = unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_ERROR) // reading clears it
}

// receiveBuffer returns the size of the socket's buffer, in the terms of
// net.core.rmem_max: the kernel doubles what it is asked for.
func (p *Port) receiveBuffer() int {
	size, _ := unix.GetsockoptInt(p.fd, unix.SOL_SOCKET, unix.SO_RCVBUF) // it cannot fail on an open socket
	return size / 2
}
