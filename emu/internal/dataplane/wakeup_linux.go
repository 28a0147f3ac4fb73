package dataplane

import (
	"encoding/binary"
	"sync"

	"golang.org/x/sys/unix"
)

// A wakeup is an eventfd that ends a worker's wait. It is edge-triggered, so the
// worker never has to read it.
type wakeup struct {
	// mu keeps a late signal from writing to a descriptor that has been reused.
	mu sync.RWMutex
	fd int
}

func newWakeup(epoll int) (*wakeup, error) {
	fd, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return nil, err
	}
	if err := unix.EpollCtl(epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLET, Fd: wakeToken}); err != nil {
		unix.Close(fd)
		return nil, err
	}
	return &wakeup{fd: fd}, nil
}

func (w *wakeup) signal() {
	var one [8]byte
	binary.NativeEndian.PutUint64(one[:], 1)
	w.mu.RLock()
	defer w.mu.RUnlock()
	if w.fd >= 0 {
		_, _ = unix.Write(w.fd, one[:]) // the counter cannot fill in a lifetime
	}
}

func (w *wakeup) close() {
	w.mu.Lock()
	defer w.mu.Unlock()
	unix.Close(w.fd)
	w.fd = -1
}
