package machine

import (
	"slices"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/tppnet/tppnet/emu/internal/kernel"
)

// unsplittable are the offloads that make GSO frames which no kernel's virtio
// header describes to a port. With them off, the host splits such frames itself, so
// tunnels, SCTP and accurate ECN work between hosts.
var unsplittable = []string{
	"tx-gre-segmentation", "tx-gre-csum-segmentation", "tx-ipxip4-segmentation", "tx-ipxip6-segmentation",
	"tx-udp_tnl-segmentation", "tx-udp_tnl-csum-segmentation", "tx-sctp-segmentation", "tx-gso-list",
	"tx-tcp-accecn-segmentation",
}

// offloadsToDisable returns the offloads that a kernel cannot carry through a port.
func offloadsToDisable(release kernel.Release) []string {
	// A veth offers UDP segmentation from Linux 5.11, but the virtio header has a
	// type for it only from 6.2. Turning it off costs nothing but speed.
	if release.AtLeast(6, 2) {
		return unsplittable
	}
	return append(slices.Clone(unsplittable), "tx-udp-segmentation")
}

// The kernel numbers its features as it likes, but has never had more than this.
const featureWords = 2

var features struct {
	once  sync.Once
	names [32 * featureWords]string // by number
}

// limitOffloads turns off, on an interface of the thread's namespace, the offloads
// that a port cannot carry. If it cannot, such frames are counted as kernel drops.
func limitOffloads(name string) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return
	}
	defer unix.Close(fd)
	features.once.Do(func() {
		const featureNames = 4 // ETH_SS_FEATURES
		request := struct {
			command, set, count uint32
			names               [256][32]byte
		}{command: unix.ETHTOOL_GSTRINGS, set: featureNames}
		ethtool(fd, name, unsafe.Pointer(&request))
		for bit, name := range request.names[:32*featureWords] {
			features.names[bit] = unix.ByteSliceToString(name[:])
		}
	})
	request := struct {
		command, words uint32
		blocks         [featureWords]struct{ valid, requested uint32 }
	}{command: unix.ETHTOOL_SFEATURES, words: featureWords}
	off := offloadsToDisable(kernel.Running())
	for bit, feature := range features.names {
		if slices.Contains(off, feature) {
			request.blocks[bit/32].valid |= 1 << (bit % 32)
		}
	}
	ethtool(fd, name, unsafe.Pointer(&request))
}

func ethtool(fd int, name string, data unsafe.Pointer) {
	request := struct {
		name [unix.IFNAMSIZ]byte
		data unsafe.Pointer
		_    [16]byte
	}{data: data}
	copy(request.name[:], name)
	_, _, _ = unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request)))
}
