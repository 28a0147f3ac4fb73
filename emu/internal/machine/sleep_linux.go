package machine

import (
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// timers are timerfds, one for each goroutine that is asleep. Go's poller wakes
// for a descriptor within tens of microseconds, where it rounds its own timers
// up to a millisecond, and a goroutine that waits for one holds no thread.
type timers struct {
	mu        sync.Mutex
	all, idle []*os.File
	closed    bool
}

// Sleep pauses the caller precisely. Closing the network ends the pause.
func (m *Machine) Sleep(d time.Duration) {
	if d <= 0 {
		return
	}
	timer := m.timers.take()
	if timer == nil {
		time.Sleep(d)
		return
	}
	defer m.timers.put(timer)
	raw, err := timer.SyscallConn()
	if err != nil {
		return
	}
	// The first call sets the timer and the second, when it is readable, ends the
	// wait. Setting it again clears it, so it need not be read.
	set, end := false, time.Now().Add(d)
	_ = raw.Read(func(fd uintptr) bool {
		if set {
			return !time.Now().Before(end)
		}
		set = true
		return unix.TimerfdSettime(int(fd), 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(int64(d))}, nil) != nil
	})
}

func (t *timers) take() *os.File {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed {
		return nil
	}
	if last := len(t.idle) - 1; last >= 0 {
		timer := t.idle[last]
		t.idle = t.idle[:last]
		return timer
	}
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC|unix.TFD_NONBLOCK)
	if err != nil {
		return nil
	}
	t.all = append(t.all, os.NewFile(uintptr(fd), "timer"))
	return t.all[len(t.all)-1]
}

func (t *timers) put(timer *os.File) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.idle = append(t.idle, timer)
}

func (t *timers) close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closed = true
	for _, timer := range t.all {
		timer.Close()
	}
}
