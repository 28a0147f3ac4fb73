package namespace

import (
	"runtime"

	"golang.org/x/sys/unix"
)

// Go runs fn on a thread of its own, which ends when fn does. Whatever fn does
// to the thread, its namespaces and its scheduling, goes with it.
func Go(fn func()) { go onOwnThread(func() {}, fn) }

func onOwnThread(settled, fn func()) {
	// Never unlocking makes the runtime end the thread with the goroutine.
	runtime.LockOSThread()
	if unix.Gettid() != unix.Getpid() {
		settled()
		fn()
		return
	}
	// The main thread cannot end, and /proc/self shows its namespaces as the
	// process's. Keep it occupied until fn has found another.
	defer runtime.UnlockOSThread()
	found := make(chan struct{})
	go onOwnThread(func() { close(found) }, fn)
	<-found
	settled()
}

// Run is [Go], and waits. If fn panics or calls [runtime.Goexit], as a test's
// Fatal does, so does the caller.
func Run(fn func() error) (err error) {
	var (
		returned bool
		panicked any
	)
	done := make(chan struct{})
	Go(func() {
		defer func() {
			panicked = recover()
			close(done)
		}()
		err = fn()
		returned = true
	})
	<-done
	if panicked != nil {
		panic(panicked)
	}
	if !returned {
		runtime.Goexit()
	}
	return err
}
