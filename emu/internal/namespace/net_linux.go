package namespace

import (
	"fmt"
	"os"
	"strings"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// NewNet makes a network namespace and moves the calling thread, which must be
// one from [Go] or [Run], into it.
func NewNet() (netns.NsHandle, error) {
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		return netns.None(), fmt.Errorf("create a network namespace: %w", err)
	}
	// Not netns.New, whose path to the thread is wrong when /proc belongs to an
	// outer PID namespace.
	ns, err := netns.GetFromPath("/proc/thread-self/ns/net")
	if err != nil {
		return netns.None(), fmt.Errorf("open the new network namespace: %w", err)
	}
	return ns, nil
}

// Sysctl sets a setting, such as net.ipv4.ip_forward, of the calling thread's
// network namespace.
func Sysctl(name, value string) error {
	// Only these are the namespace's own. With every dot made a slash, the path
	// cannot lead anywhere else.
	if !strings.HasPrefix(name, "net.") {
		return fmt.Errorf("sysctl %s: only settings below net belong to a host", name)
	}
	fd, err := unix.Open("/proc/sys/"+strings.ReplaceAll(name, ".", "/"), unix.O_WRONLY|unix.O_CLOEXEC, 0)
	if err == nil {
		_, err = unix.Write(fd, []byte(value))
		unix.Close(fd)
	}
	return os.NewSyscallError("sysctl "+name+"="+value, err)
}
