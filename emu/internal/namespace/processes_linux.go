package namespace

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"syscall"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// Processes is where a network's processes live: one PID namespace, and for each
// node a hostname and a view of the file system. It is not safe for concurrent
// use.
type Processes struct {
	keeper   *exec.Cmd
	lifeline io.Closer
	pidfd    int
	rooms    map[string]room
}

// A room is a node's mount and UTS namespaces.
type room struct{ mounts, uts int }

// StartProcesses starts the keeper, in a network namespace that leads nowhere,
// with the text of /etc/hosts.
func StartProcesses(nowhere netns.NsHandle, hosts string) (*Processes, error) {
	p := &Processes{pidfd: -1, rooms: make(map[string]room)}
	p.keeper = &exec.Cmd{
		Path: "/proc/self/exe", Args: []string{keeperName}, Dir: "/", Env: append(os.Environ(), "GOMAXPROCS=1"),
		SysProcAttr: &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWPID | unix.CLONE_NEWNS, Setsid: true, PidFD: &p.pidfd},
	}
	in, err := p.keeper.StdinPipe()
	if err != nil {
		return nil, err
	}
	out, answer, err := os.Pipe()
	if err != nil {
		in.Close()
		p.keeper.Stdin.(io.Closer).Close()
		return nil, err
	}
	defer out.Close()
	p.lifeline, p.keeper.Stdout = in, answer
	err = Run(func() error {
		defer answer.Close()
		if err := netns.Set(nowhere); err != nil {
			return err
		}
		return p.keeper.Start()
	})
	if err != nil {
		return nil, fmt.Errorf("create a PID namespace: %w", err)
	}
	_, _ = io.WriteString(in, hosts+"\x00") // a keeper that has failed says why below
	said, _ := io.ReadAll(out)
	if n := len(said) - len(keeperReady); n < 0 || string(said[n:]) != keeperReady {
		p.Close()
		return nil, fmt.Errorf("prepare the hosts' files: %s (%v)", said, p.keeper.ProcessState)
	}
	return p, nil
}

// Start starts cmd in a node.
func (p *Processes) Start(node string, net netns.NsHandle, cmd *exec.Cmd) error {
	dir, err := os.Getwd()
	if err != nil {
		return err
	}
	r, ok := p.rooms[node]
	if !ok {
		if err := Run(func() (err error) { r, err = p.newRoom(node, net); return err }); err != nil {
			return err
		}
		p.rooms[node] = r
	}
	return Run(func() error {
		// A thread changes its mount namespace only once it has stopped sharing
		// its working directory with the others, and then finds itself at /.
		err := errors.Join(
			unix.Unshare(unix.CLONE_FS), netns.Set(net), unix.Setns(r.uts, unix.CLONE_NEWUTS),
			unix.Setns(r.mounts, unix.CLONE_NEWNS), unix.Setns(p.pidfd, unix.CLONE_NEWPID))
		if err != nil {
			return fmt.Errorf("enter the namespaces: %w", err)
		}
		if err := unix.Chdir(dir); err != nil && cmd.Dir == "" {
			return &os.PathError{Op: "chdir", Path: dir, Err: err}
		}
		return cmd.Start()
	})
}

func (p *Processes) newRoom(node string, net netns.NsHandle) (r room, err error) {
	// Inside, /proc shows another PID namespace, which this thread is not in.
	self, err := unix.Open("/proc/thread-self/ns", unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return r, err
	}
	defer unix.Close(self)
	if err := errors.Join(unix.Unshare(unix.CLONE_FS), netns.Set(net), unix.Setns(p.pidfd, unix.CLONE_NEWNS)); err != nil {
		return r, fmt.Errorf("enter the namespaces: %w", err)
	}
	if err := unix.Unshare(unix.CLONE_NEWNS | unix.CLONE_NEWUTS); err != nil {
		return r, fmt.Errorf("create mount and UTS namespaces: %w", err)
	}
	if err := unix.Sethostname([]byte(node)); err != nil {
		return r, fmt.Errorf("set the hostname: %w", err)
	}
	// A sysfs shows the interfaces of whoever mounted it. It may be no more
	// writable than the machine's, and some containers refuse it altogether.
	const flags = unix.MS_NOSUID | unix.MS_NODEV | unix.MS_NOEXEC
	if unix.Mount("sysfs", "/sys", "sysfs", flags, "") != nil {
		_ = unix.Mount("sysfs", "/sys", "sysfs", flags|unix.MS_RDONLY, "")
	}
	if r.mounts, err = unix.Openat(self, "mnt", unix.O_CLOEXEC, 0); err != nil {
		return r, err
	}
	if r.uts, err = unix.Openat(self, "uts", unix.O_CLOEXEC, 0); err != nil {
		unix.Close(r.mounts)
	}
	return r, err
}

// Close kills every process. It returns when they are gone, which takes someone
// waiting for each one that Start started.
func (p *Processes) Close() {
	_ = p.keeper.Process.Kill() // it may have ended
	p.lifeline.Close()
	_ = p.keeper.Wait() // killed, as asked
	unix.Close(p.pidfd)
	for _, r := range p.rooms {
		unix.Close(r.mounts)
		unix.Close(r.uts)
	}
}
