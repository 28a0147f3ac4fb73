package namespace

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"golang.org/x/sys/unix"
)

// The keeper is this same program, run again as process 1 of a network's PID
// namespace. It does nothing but wait for its standard input to end, which
// happens however the network's process ends. When process 1 exits, the kernel
// kills everything else in the namespace, daemons included.
const (
	keeperName  = "tppnet-keeper"
	keeperReady = "ready"
)

func init() {
	if len(os.Args) != 1 || os.Args[0] != keeperName || os.Getpid() != 1 {
		return
	}
	// Ignoring SIGCHLD has the kernel reap the orphans that process 1 inherits.
	signal.Ignore()
	in := bufio.NewReader(os.Stdin)
	hosts, err := in.ReadString(0)
	if err == nil {
		err = furnish(hosts[:len(hosts)-1])
	}
	if err != nil {
		fmt.Print(err)
		syscall.Exit(1)
	}
	fmt.Print(keeperReady)
	os.Stdout.Close()
	_, _ = io.Copy(io.Discard, in)
	syscall.Exit(0)
}

// furnish makes the mounts that all of a network's hosts share.
func furnish(hosts string) error {
	// The machine's mounts still come in, and none of these go out.
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_SLAVE, ""); err != nil {
		return fmt.Errorf("make the mounts private: %w", err)
	}
	// A container that hides parts of /proc refuses a new one. Only ps suffers.
	_ = unix.Mount("proc", "/proc", "proc", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, "")

	// The files live on a file system that is mounted just long enough to bind
	// them, so they are on no disk and have no other name.
	const staging = "/proc"
	if err := unix.Mount("tppnet", staging, "tmpfs", 0, ""); err != nil {
		return fmt.Errorf("mount a tmpfs for /etc/hosts: %w", err)
	}
	for name, text := range map[string]string{
		"hosts": hosts,
		// The machine's name servers are out of reach. This makes a lookup of an
		// unknown name fail at once instead of timing out.
		"resolv.conf": "nameserver 127.0.0.1\n",
	} {
		err := os.WriteFile(staging+"/"+name, []byte(text), 0o644)
		if err == nil {
			err = unix.Mount(staging+"/"+name, "/etc/"+name, "", unix.MS_BIND, "")
		}
		if err != nil && !errors.Is(err, unix.ENOENT) {
			return fmt.Errorf("give hosts their own /etc/%s: %w", name, err)
		}
	}
	return unix.Unmount(staging, unix.MNT_DETACH)
}
