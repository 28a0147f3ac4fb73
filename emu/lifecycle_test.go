//go:build linux

package emu_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tppnet/tppnet/emu"
	"github.com/tppnet/tppnet/emu/emutest"
	"github.com/tppnet/tppnet/topo"
)

const roleVariable = "TPPNET_TEST_ROLE"

// inChild returns a command that runs the calling test again in a process of its
// own, where role() is not empty.
func inChild(t *testing.T, role string) *exec.Cmd {
	emutest.StartYAML(t, "generate: minimal").Close() // skips where networks cannot run
	cmd := exec.CommandContext(t.Context(), "/proc/self/exe", "-test.run=^"+t.Name()+"$", "-test.timeout=2m")
	cmd.Env = append(os.Environ(), roleVariable+"="+role)
	return cmd
}

func role() string { return os.Getenv(roleVariable) }

// alone reports whether the test has a process to itself. If not, it runs the
// test in one, in user and mount namespaces that the test may change.
func alone(t *testing.T) bool {
	if role() != "" {
		return true
	}
	cmd := inChild(t, "alone")
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
	}
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, out)
	}
	return false
}

// marked returns the living processes that have a marker in their environment,
// as all that a network starts do if its process has.
func marked(marker string) (found []string) {
	paths, _ := filepath.Glob("/proc/[0-9]*/environ")
	for _, path := range paths {
		if env, _ := os.ReadFile(path); strings.Contains(string(env), marker) {
			found = append(found, filepath.Dir(path))
		}
	}
	return found
}

const daemon = "(setsid sh -c 'trap \"\" TERM HUP; while :; do sleep 1; done' >/dev/null 2>&1 &)"

func TestDaemonsDieWithTheNetwork(t *testing.T) {
	t.Parallel()
	n := emutest.StartYAML(t, "generate: minimal")
	marker := "MARKER=" + t.TempDir()
	shell(t, n.Host("h1"), "export "+marker+"; "+daemon)
	unwaited := n.Host("h2").Command("sleep", "1000")
	unwaited.Env = []string{marker}
	check(t, unwaited.Start())
	eventually(t, "the daemon runs", func() bool { return len(marked(marker)) >= 2 })
	check(t, n.Close())
	if left := marked(marker); len(left) != 0 {
		t.Errorf("still running: %v", left)
	}
	if err := unwaited.Wait(); err == nil || !strings.Contains(err.Error(), "killed") {
		t.Errorf("Wait gave %v", err)
	}
}

// machineState is what a network could leave in the machine's namespaces.
func machineState() string {
	interfaces, _ := net.Interfaces()
	mounts, _ := os.ReadFile("/proc/self/mountinfo")
	named, _ := filepath.Glob("/run/netns/*")
	return fmt.Sprint(interfaces, string(mounts), named)
}

func TestSIGKILLLeavesNothing(t *testing.T) {
	if role() != "" {
		fmt.Println("starting")
		n := emutest.StartYAML(t, "generate: tree,2,6")
		shell(t, n.Host("h1"), daemon)
		client, server := connect(t, "tcp", n.Host("h1"), n.Host("h36"))
		go io.Copy(io.Discard, server)
		fmt.Println("traffic")
		for b := make([]byte, 1<<16); ; time.Sleep(time.Millisecond) {
			_, err := client.Write(b)
			check(t, err)
		}
	}
	before := machineState()
	for _, moment := range []string{"starting", "traffic"} {
		marker := t.TempDir()
		cmd := inChild(t, marker)
		out, err := cmd.StdoutPipe()
		check(t, err)
		check(t, cmd.Start())
		lines := bufio.NewScanner(out)
		for lines.Scan() && lines.Text() != moment {
		}
		if lines.Text() != moment {
			t.Fatalf("the child ended before %q", moment)
		}
		time.Sleep(10 * time.Millisecond)
		if moment == "traffic" && len(marked(marker)) < 3 {
			t.Errorf("want the child, its keeper and the daemon; found %v", marked(marker))
		}
		cmd.Process.Kill()
		cmd.Wait()
		// Nothing names the namespaces, so they go with the last process.
		eventually(t, "every process is gone", func() bool { return len(marked(marker)) == 0 })
		if after := machineState(); after != before {
			t.Errorf("killed at %q, the machine went from\n%s\nto\n%s", moment, before, after)
		}
	}
	n := emutest.StartYAML(t, "generate: tree,2,6")
	transferTCP(t, "tcp", n.Host("h1"), n.Host("h36"), 1000)
}

type usage struct{ descriptors, threads, goroutines, procs int }

func used() usage {
	descriptors, _ := os.ReadDir("/proc/self/fd")
	threads, _ := os.ReadDir("/proc/self/task")
	return usage{len(descriptors), len(threads), runtime.NumGoroutine(), runtime.GOMAXPROCS(0)}
}

// wantLevel fails unless usage falls back. The runtime keeps some idle threads.
func wantLevel(t *testing.T, before usage) {
	t.Helper()
	for end := time.Now().Add(5 * time.Second); ; time.Sleep(10 * time.Millisecond) {
		now := used()
		if now.descriptors == before.descriptors && now.goroutines <= before.goroutines && now.procs == before.procs &&
			now.threads <= before.threads+10+runtime.NumCPU() {
			return
		}
		if time.Now().After(end) {
			t.Fatalf("usage went from %+v to %+v", before, now)
		}
	}
}

func TestAHundredStartsLeakNothing(t *testing.T) {
	t.Parallel()
	if !alone(t) {
		return
	}
	top, _ := topo.Generate("linear,2")
	var before usage
	for i := range 101 {
		n, err := emu.Start(t.Context(), top)
		check(t, err)
		serveEcho(t, n.Host("h2"))
		mustEcho(t, n.Host("h1"), "h2")
		n.Host("h1").Sleep(time.Microsecond)
		if i%10 == 0 {
			check(t, n.Host("h1").Command("sleep", "100").Start())
		}
		if check(t, n.Close()); i == 0 {
			time.Sleep(100 * time.Millisecond)
			before = used()
		}
	}
	wantLevel(t, before)
}

func TestCopiesDoNotCollide(t *testing.T) {
	t.Parallel()
	top, _ := topo.Generate("linear,2")
	var networks [8]*emu.Network
	var starts sync.WaitGroup
	for i := range networks {
		starts.Go(func() { networks[i] = emutest.Start(t, top) })
	}
	if starts.Wait(); t.Skipped() || t.Failed() {
		return
	}
	check(t, networks[0].Close())
	for _, n := range networks[1:] {
		serveEcho(t, n.Host("h2"))
		mustEcho(t, n.Host("h1"), "h2")
	}
}

func TestCloseWakesWhateverIsBlocked(t *testing.T) {
	t.Parallel()
	n := emutest.StartYAML(t, "generate: linear,3", emu.WithWorkers(2))
	h1, h2 := n.Host("h1"), n.Host("h2")
	ln, err := h2.Listen("tcp", ":80")
	check(t, err)
	udp := listenUDP(t, h2, 9)
	client, server := connect(t, "tcp", h1, h2)
	client.SetDeadline(time.Time{})
	server.SetDeadline(time.Time{})
	check(t, n.Link("h3", "s3").Down())
	blocked := map[string]func() error{
		"accept":  func() error { _, err := ln.Accept(); return err },
		"read":    func() error { _, err := udp.Read(make([]byte, 1)); return err },
		"dial":    func() error { _, err := h1.Dial("tcp", "h3:80"); return err },
		"send":    func() error { _, err := io.Copy(client, rand.NewChaCha8([32]byte{})); return err },
		"receive": func() error { _, err := io.Copy(io.Discard, server); return err },
		"command": func() error { return h1.Command("sleep", "1000").Run() },
		"sleep":   func() error { h1.Sleep(time.Hour); return nil },
		"changes": func() (err error) {
			for err == nil {
				n.Switch("s2").Stats()
				err = n.Link("s2", "s3").Set(func(s *topo.Shape) { s.Delay++ })
			}
			return err
		},
	}
	woken := make(chan string, len(blocked))
	for name, wait := range blocked {
		go func() {
			wait()
			woken <- name
		}()
	}
	select {
	case name := <-woken:
		t.Fatalf("%s was not blocked", name)
	case <-time.After(200 * time.Millisecond):
	}
	var closes sync.WaitGroup
	for range 4 {
		closes.Go(func() { n.Close() })
	}
	closes.Wait()
	eventually(t, "all are woken", func() bool { return len(woken) == len(blocked) })

	_, listenErr := h1.Listen("tcp", ":0")
	for _, err := range []error{listenErr, h1.Command("true").Run(), n.Link("s1", "s2").Down(), n.Heal()} {
		if !errors.Is(err, net.ErrClosed) {
			t.Errorf("after Close: %v", err)
		}
	}
	if n.Link("s1", "s2").Stats().Sent.Packets == 0 || n.Fidelity().Packets == 0 {
		t.Error("the counters are gone")
	}
}

// failStart wants Start to fail with a message and leave nothing.
func failStart(ctx context.Context, t *testing.T, text string, want ...string) error {
	t.Helper()
	top, err := topo.Parse([]byte(text))
	check(t, err)
	before := used()
	n, err := emu.Start(ctx, top)
	if err == nil {
		n.Close()
		t.Fatalf("%s started", text)
	}
	for _, words := range want {
		if !strings.Contains(err.Error(), words) {
			t.Errorf("the error lacks %q: %v", words, err)
		}
	}
	wantLevel(t, before)
	return err
}

func TestEachStepOfStartUpCanFail(t *testing.T) {
	t.Parallel()
	if !alone(t) {
		return
	}
	const text = "{hosts: {h1: {commands: [true]}, h2: }, switches: [s1, s2], links: [[h1, s1], [s1, s2], [s2, h2]]}"
	emutest.StartYAML(t, text).Close() // the runtime opens its own descriptors
	time.Sleep(100 * time.Millisecond)
	top, _ := topo.Parse([]byte(text))

	// Allow one descriptor more each time, until the network fits.
	var limit syscall.Rlimit
	syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit)
	before, failures := used(), 0
	for ; ; failures++ {
		check(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: uint64(before.descriptors + failures), Max: limit.Max}))
		n, err := emu.Start(t.Context(), top)
		check(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit))
		if err == nil {
			n.Close()
			break
		}
		if !strings.Contains(err.Error(), "ulimit -n") || failures > 100 {
			t.Fatalf("with %d descriptors to spare: %v", failures, err)
		}
		wantLevel(t, before)
	}
	if failures < 10 {
		t.Errorf("only %d limits were too low", failures)
	}

	for _, kind := range []string{"net", "pid", "mnt", "uts"} {
		setting := "/proc/sys/user/max_" + kind + "_namespaces"
		check(t, os.WriteFile(setting, []byte("0"), 0))
		failStart(t.Context(), t, text, "user.max_"+kind+"_namespaces")
		check(t, os.WriteFile(setting, []byte("1000"), 0))
	}
	check(t, os.WriteFile("/proc/sys/user/max_net_namespaces", []byte("150"), 0))
	failStart(t.Context(), t, "generate: single,200", "202 network namespaces")
	check(t, os.WriteFile("/proc/sys/user/max_net_namespaces", []byte("10000"), 0))

	for _, after := range []time.Duration{0, 5 * time.Millisecond, 20 * time.Millisecond, 200 * time.Millisecond} {
		ctx, cancel := context.WithTimeout(t.Context(), after)
		if err := failStart(ctx, t, "{generate: 'tree,2,6', defaults: {host: {commands: [sleep 100]}}}"); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("cancelled after %v: %v", after, err)
		}
		cancel()
	}

	host := func(settings string) string {
		return "{hosts: {h1: {" + settings + "}}, switches: [s1], links: [[h1, s1]]}"
	}
	failStart(t.Context(), t, host("commands: ['sleep 100 & echo no good; exit 7']"), "host h1", "exit status 7", "no good")
	failStart(t.Context(), t, host("sysctls: {net.ipv4.no_such: '1'}"), "h1", "net.ipv4.no_such", "spelling")
	failStart(t.Context(), t, host("sysctls: {net.ipv4.tcp_congestion_control: fastest}"), "h1", "tcp_available_congestion_control")
}

func TestForbiddenUserNamespacesGiveOneMessage(t *testing.T) {
	t.Parallel()
	switch role() {
	case "":
		alone(t)
	case "alone":
		// Forbid them, and run as a user without rights.
		check(t, os.WriteFile("/proc/sys/user/max_user_namespaces", []byte("0"), 0))
		for required, want := range map[string]string{"0": "--- SKIP", "1": "--- FAIL"} {
			cmd := exec.Command("/proc/self/exe", "-test.v", "-test.run=^"+t.Name()+"$")
			cmd.Env = append(os.Environ(), roleVariable+"=powerless", emutest.RequireVariable+"="+required)
			out := make(chan []byte)
			go func() {
				runtime.LockOSThread() // for good: the thread can never pass rights on again
				const noRoot = 1       // SECBIT_NOROOT
				unix.Prctl(unix.PR_SET_SECUREBITS, noRoot, 0, 0, 0)
				text, _ := cmd.CombinedOutput()
				out <- text
			}()
			if text := string(<-out); !strings.Contains(text, want) || strings.Count(text, "sysctl user.max_user_namespaces=") != 1 {
				t.Errorf("with %s=%s:\n%s", emutest.RequireVariable, required, text)
			}
		}
	default:
		emutest.StartYAML(t, "generate: minimal")
	}
}

// A container that is not privileged has them so.
func TestReadOnlySysctls(t *testing.T) {
	t.Parallel()
	if !alone(t) {
		return
	}
	const locked = unix.MS_NOSUID | unix.MS_NODEV | unix.MS_NOEXEC
	check(t, unix.Mount("/proc/sys", "/proc/sys", "", unix.MS_BIND|unix.MS_REC, ""))
	check(t, unix.Mount("", "/proc/sys", "", unix.MS_BIND|unix.MS_REMOUNT|unix.MS_RDONLY|locked, ""))
	n := emutest.StartYAML(t, "{generate: 'linear,2', defaults: {host: {sysctls: {net.ipv4.tcp_congestion_control: reno}}}}")
	wantSilence(t, n)
	transferTCP(t, "tcp", n.Host("h1"), n.Host("h2"), 1000)
	n.Close()
	failStart(t.Context(), t, "hosts: {h1: {sysctls: {net.ipv4.ip_forward: 1}}}", "h1", "read-only", "--privileged")
}
