//go:build linux

package emu_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tppnet/tppnet/emu/emutest"
	"github.com/tppnet/tppnet/topo"
)

func TestHTTPByName(t *testing.T) {
	t.Parallel()
	n := emutest.StartYAML(t, "generate: tree,2,3")
	ln, err := n.Host("h9").Listen("tcp", ":80")
	check(t, err)
	go http.Serve(ln, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { io.WriteString(w, r.RemoteAddr) }))
	client := http.Client{Transport: &http.Transport{DialContext: n.Host("h1").DialContext}}
	resp, err := client.Get("http://H9/")
	check(t, err)
	defer resp.Body.Close()
	if body, _ := io.ReadAll(resp.Body); !strings.HasPrefix(string(body), "10.0.0.1:") {
		t.Errorf("the server saw %s", body)
	}
	if _, err := client.Get("http://example.test/"); !errors.As(err, new(*net.DNSError)) {
		t.Errorf("an unknown name gave %v", err)
	}
}

func namespaceOf(t *testing.T, c net.Conn) (cookie uint64) {
	raw, err := c.(interface {
		SyscallConn() (syscall.RawConn, error)
	}).SyscallConn()
	if err == nil {
		raw.Control(func(fd uintptr) { cookie, err = unix.GetsockoptUint64(int(fd), unix.SOL_SOCKET, unix.SO_NETNS_COOKIE) })
	}
	if err != nil {
		t.Error(err)
	}
	return cookie
}

func TestConcurrentDialsStayInTheirHosts(t *testing.T) {
	t.Parallel()
	n := emutest.StartYAML(t, `{hosts: {h1: {ipv6: "fd00::1"}, h2: {ipv6: "fd00::2"}}, switches: [s1], links: [[h1, s1], [h2, s1]]}`)
	machine, _ := os.Readlink("/proc/self/ns/net")
	var dials sync.WaitGroup
	for _, h := range n.Hosts() {
		ln, err := h.Listen("tcp", ":80")
		check(t, err)
		go http.Serve(ln, nil)
	}
	for _, h := range n.Hosts() {
		home := namespaceOf(t, listenUDP(t, h, 0))
		for i := range 120 {
			dials.Go(func() {
				network, to := []string{"tcp", "tcp6", "udp"}[i%3], []string{"h1", "h2", "localhost", "[::]"}[i%4]
				c, err := h.DialContext(t.Context(), network, to+":80")
				if err != nil {
					t.Error(err)
					return
				}
				defer c.Close()
				if namespaceOf(t, c) != home {
					t.Errorf("%s's socket to %s %s is in another namespace", h.Name(), network, to)
				}
			})
		}
	}
	dials.Wait()
	if now, _ := os.Readlink("/proc/self/ns/net"); now != machine {
		t.Errorf("the process moved from %s to %s", machine, now)
	}
}

func TestNetworksCannotReachEachOther(t *testing.T) {
	t.Parallel()
	a, b := emutest.StartYAML(t, "generate: single,2"), emutest.StartYAML(t, "generate: single,3")
	serveEcho(t, b.Host("h2"))
	serveEcho(t, b.Host("h3"))
	for _, to := range []string{"10.0.0.2", "10.0.0.3"} {
		if _, ok := echo(t, a.Host("h1"), to, 10, 100*time.Millisecond); ok {
			t.Errorf("%s answers from the other network", to)
		}
	}
	if got := b.Host("h2").Stats().Received.Packets + b.Host("h3").Stats().Received.Packets; got != 0 {
		t.Errorf("the other network received %d packets", got)
	}
	mustEcho(t, b.Host("h1"), "10.0.0.3")
}

func TestCommandSeesItsOwnHost(t *testing.T) {
	t.Parallel()
	needProgram(t, "ping")
	hostsBefore, _ := os.ReadFile("/etc/hosts")
	dir, _ := os.Getwd()
	n := emutest.StartYAML(t, "generate: minimal")
	for line, want := range map[string]string{
		"uname -n":                          "h1",
		"echo $(ls /sys/class/net)":         "eth0 lo",
		"grep -w h2 /etc/hosts":             "10.0.0.2 h2",
		"ping -c 1 -W 20 h2 | grep -c ttl=": "1",
		"pwd":                               dir,
		"test $(cat /proc/$$/comm) = sh; echo $?": "0",
	} {
		if got := shell(t, n.Host("h1"), line); got != want {
			t.Errorf("%s: got %q, want %q", line, got, want)
		}
	}
	if out, err := n.Switch("s1").Command("ls", "/sys/class/net").Output(); string(out) != "lo\np1\np2\n" {
		t.Errorf("the switch has %q: %v", out, err)
	}
	if after, _ := os.ReadFile("/etc/hosts"); string(after) != string(hostsBefore) {
		t.Error("the machine's hosts file changed")
	}
}

func TestCommandFailures(t *testing.T) {
	t.Parallel()
	h := emutest.StartYAML(t, "generate: minimal").Host("h1")
	_, err := h.Command("sh", "-c", "echo oops >&2; exit 3").Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != 3 || string(exit.Stderr) != "oops\n" {
		t.Errorf("got %#v", err)
	}
	if err := h.Command("no-such-program").Run(); !errors.Is(err, exec.ErrNotFound) {
		t.Errorf("got %v", err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if err := h.CommandContext(ctx, "sleep", "100").Run(); err == nil {
		t.Error("a cancelled command succeeded")
	}
}

func TestDoPassesOnAPanic(t *testing.T) {
	t.Parallel()
	h := emutest.StartYAML(t, "generate: minimal").Host("h1")
	defer func() {
		if got := recover(); got != "mine" {
			t.Errorf("recovered %v", got)
		}
	}()
	h.Do(func() error { panic("mine") })
}

func TestHostSettings(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	n := emutest.StartYAML(t, fmt.Sprintf(`
hosts:
  h1: {mtu: 9000, sysctls: {net.ipv4.tcp_congestion_control: cubic, net.ipv4.ip_default_ttl: "33"}}
  h2:
    mtu: 9000
    prefixes: [172.16.0.0/16]
    commands: ["uname -n > %s/name", "sleep 1000 &"]
switches: [s1, s2]
links: [[h1, s1], {between: [s1, s2], rate: 1Gbps}, [s2, h2]]`, dir))
	if name, _ := os.ReadFile(dir + "/name"); string(name) != "h2\n" {
		t.Errorf("the start-up command wrote %q", name)
	}
	if got := snmpCounter(t, n.Host("h1"), "Ip", "DefaultTTL"); got != 33 {
		t.Errorf("default TTL %d", got)
	}
	ln, err := n.Host("h2").Listen("tcp", ":80")
	check(t, err)
	client, err := n.Host("h1").Dial("tcp", "172.16.200.9:80")
	check(t, err)
	raw, _ := client.(*net.TCPConn).SyscallConn()
	raw.Control(func(fd uintptr) {
		algorithm, _ := unix.GetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION)
		info, _ := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO)
		if algorithm != "cubic" || info.Pmtu != 9000 {
			t.Errorf("congestion control %q and MTU %d", algorithm, info.Pmtu)
		}
	})
	server, err := ln.Accept()
	check(t, err)
	pipeBytes(t, client, server, 1<<20)
}

func TestDirectLinkBetweenHostsIsShaped(t *testing.T) {
	t.Parallel()
	n := emutest.StartYAML(t, "{hosts: [h1, h2, alone], links: [{between: [h1, h2], delay: 10ms}]}")
	serveEcho(t, n.Host("h2"))
	wantRTT(t, n, 20*time.Millisecond)
	transferTCP(t, "tcp", n.Host("alone"), n.Host("alone"), 1000)
	transferTCP(t, "tcp", n.Host("h1"), n.Host("h2"), 1<<20)
}

// The examples are where Linux routers and hosts with several links are shown.
func TestEveryExampleConnectsItsHosts(t *testing.T) {
	files, _ := filepath.Glob("../topo/examples/*.yaml")
	if len(files) == 0 {
		t.Fatal("no examples")
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			t.Parallel()
			top, err := topo.Load(file)
			check(t, err)
			hosts := emutest.Start(t, top).Hosts()
			for _, to := range hosts[1:] {
				serveEcho(t, to)
				eventually(t, to.Name()+" answers", func() bool {
					_, ok := echo(t, hosts[0], to.Name(), 100, time.Second)
					return ok
				})
			}
		})
	}
}

func TestInterfacesShowAsUpFromTheStart(t *testing.T) {
	t.Parallel()
	n := emutest.StartYAML(t, "generate: single,4")
	release, _ := os.ReadFile("/proc/sys/kernel/osrelease")
	var major, minor int
	fmt.Sscanf(string(release), "%d.%d", &major, &minor)
	for _, h := range n.Hosts() {
		up := func() bool { return shell(t, h, "cat /sys/class/net/eth0/operstate") == "up" }
		if major < 6 || major == 6 && minor < 8 {
			eventually(t, "an older kernel catches up", up)
		} else if !up() {
			t.Errorf("%s's eth0 shows as down", h.Name())
		}
	}
}

func TestHostReconfiguredByHand(t *testing.T) {
	t.Parallel()
	needProgram(t, "ip")
	needProgram(t, "ping")
	n := emutest.StartYAML(t, "generate: linear,2")
	h1, h2 := n.Host("h1"), n.Host("h2")
	serveEcho(t, h1)
	serveEcho(t, h2)
	if routes := shell(t, h1, "ping -q -c 1 -W 30 169.254.0.1 >/dev/null && ip route"); strings.Contains(routes, "10.0.0.0/8") {
		t.Errorf("the subnet is on the link from the start:\n%s", routes)
	}
	shell(t, h1, "ip link set eth0 down && ip link set eth0 up")
	mustEcho(t, h1, "h2")
	mustEcho(t, h2, "h1")
}
