package kernel

import "golang.org/x/sys/unix"

// Running returns the running kernel's release. Only tests replace it.
var Running = func() Release {
	var name unix.Utsname
	_ = unix.Uname(&name) // it fails only for a bad pointer
	return Release(unix.ByteSliceToString(name.Release[:]))
}
