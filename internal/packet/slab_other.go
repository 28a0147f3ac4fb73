//go:build !linux

package packet

func preferHugePages[F smallFrame | fullFrame]([]F) {}
