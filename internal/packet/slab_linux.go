package packet

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

func preferHugePages[F smallFrame | fullFrame](frames []F) {
	const hugePage = 2 << 20
	if size := len(frames) * int(unsafe.Sizeof(frames[0])); size >= hugePage {
		// It is only advice, which a kernel is free to refuse.
		_ = unix.Madvise(unsafe.Slice((*byte)(unsafe.Pointer(&frames[0])), size), unix.MADV_HUGEPAGE)
	}
}
