//go:build linux

package emu_test

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/tppnet/tppnet/emu/emutest"
	"github.com/tppnet/tppnet/emu/internal/dataplane"
	"github.com/tppnet/tppnet/emu/internal/kernel"
)

func TestBigTCP(t *testing.T) {
	t.Parallel()
	for _, link := range []string{"{}", "{rate: 2Gbps, queue: 4MB}"} {
		n := emutest.StartYAML(t, `
hosts: {h1: {ipv6: "fd00::1"}, h2: {ipv6: "fd00::2"}}
switches: [s1, s2]
defaults: {link: `+link+`}
links: [[h1, s1], [s1, s2], [s2, h2]]`)
		h1, h2 := n.Host("h1"), n.Host("h2")
		check(t, h1.Do(func() error {
			eth0, err := netlink.LinkByName("eth0")
			if err != nil {
				return err
			}
			if err := netlink.LinkSetGSOMaxSize(eth0, 500_000); err != nil {
				return err
			}
			return netlink.LinkSetGSOIPv4MaxSize(eth0, 500_000)
		}))
		transferTCP(t, "tcp6", h1, h2, 10<<20)
		transferTCP(t, "tcp4", h1, h2, 10<<20)
		f, damaged := n.Fidelity(), snmpCounter(t, h2, "Tcp", "InCsumErrors")
		if f.KernelDrops != f.KernelDropCauses.SocketFull || damaged != 0 {
			t.Errorf("link %s: %d checksum errors, and %v", link, damaged, f)
		}
	}
}

// On the way to the waypoint r, the destination in the IP header is not the one
// that TCP's checksum covers.
func TestChecksumsSurviveARoutingHeader(t *testing.T) {
	t.Parallel()
	n := emutest.StartYAML(t, `
defaults:
  link: {rate: 500Mbps}
  host: {sysctls: {net.ipv6.conf.all.seg6_enabled: 1, net.ipv6.conf.eth0.seg6_enabled: 1}}
hosts:
  h1: {ipv6: "fd00::1"}
  h2: {ipv6: "fd00::2"}
  r: {ipv6: "fd00::3", sysctls: {net.ipv6.conf.all.forwarding: 1}}
switches: [s1]
links: [[h1, s1], [h2, s1], [r, s1]]`)
	ln, err := n.Host("h2").Listen("tcp6", ":80")
	check(t, err)
	// Two segments, the last first; the kernel fills that one in.
	header := slices.Concat([]byte{0, 4, 4, 1, 1, 0, 0, 0}, make([]byte, 16), netip.MustParseAddr("fd00::3").AsSlice())
	dialer := net.Dialer{Timeout: waitLimit, Control: func(_, _ string, raw syscall.RawConn) error {
		var err error
		raw.Control(func(fd uintptr) {
			err = unix.SetsockoptString(int(fd), unix.IPPROTO_IPV6, unix.IPV6_RTHDR, string(header))
		})
		return err
	}}
	var client net.Conn
	check(t, n.Host("h1").Do(func() (err error) {
		client, err = dialer.Dial("tcp6", "[fd00::2]:80")
		return err
	}))
	server, err := ln.Accept()
	check(t, err)
	const size = 1 << 20
	pipeBytes(t, client, server, size)
	if damaged, relayed := snmpCounter(t, n.Host("h2"), "Tcp", "InCsumErrors"), n.Link("r", "s1").Stats().Sent.Bytes; damaged != 0 || relayed < size {
		t.Errorf("%d checksum errors, and %d bytes went by the waypoint", damaged, relayed)
	}
}

func TestHostsOfAnOldKernelSplitUDPThemselves(t *testing.T) {
	defer func(real func() kernel.Release) { kernel.Running = real }(kernel.Running)
	kernel.Running = func() kernel.Release { return "5.15.0-91-generic" }
	n := emutest.StartYAML(t, "generate: minimal")
	listenUDP(t, n.Host("h2"), 9)
	leaving := packetSocket(t, n.Host("h1"))
	out, err := n.Host("h1").Dial("udp", "h2:9")
	check(t, err)
	raw, _ := out.(*net.UDPConn).SyscallConn()
	raw.Control(func(fd uintptr) { check(t, unix.SetsockoptInt(int(fd), unix.IPPROTO_UDP, unix.UDP_SEGMENT, 1000)) })
	out.Write(make([]byte, 5000))
	if size, err := leaving.Read(make([]byte, 6000)); err != nil || size > 1100 {
		t.Errorf("a frame of %d bytes left the host: %v", size, err)
	}
	eventually(t, "the datagrams arrive", func() bool { return n.Fidelity().Packets == 5 })
}

func TestVerdictNamesASmallSocketBuffer(t *testing.T) {
	const usual = 212_992
	defer func(size int) { dataplane.SocketBuffer = size }(dataplane.SocketBuffer)
	dataplane.SocketBuffer = usual
	n := emutest.StartYAML(t, "generate: minimal")
	listenUDP(t, n.Host("h2"), 9)
	stall(t, n, func() { sendPaced(t, n.Host("h1"), "h2:9", 500, 1400, 0) })
	f := n.Fidelity()
	if f.OK || f.KernelDropCauses.SocketFull == 0 || !strings.Contains(f.Reason, fmt.Sprint(usual, " bytes")) || !strings.Contains(f.Reason, "rmem_max") {
		t.Errorf("got %v", f)
	}
}
