package dataplane

import (
	"golang.org/x/sys/unix"

	"github.com/tppnet/tppnet/internal/packet"
)

const (
	// maxPlainFrame is the longest frame whose length any IP header can give.
	maxPlainFrame = packet.EthernetLen + 1<<16 - 1
	// maxBigFrame is above the highest gso_max_size that Linux allows.
	maxBigFrame = 512<<10 + 4096
)

// An overflow has room for a BIG TCP frame in each of a receiver's slots. It is
// mapped outside Go's heap, and takes no memory until such a frame comes.
type overflow []byte

func mapOverflow() (overflow, error) {
	return unix.Mmap(-1, 0, receiveBatch*maxBigFrame, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_NORESERVE)
}

func (o overflow) unmap() {
	_ = unix.Munmap(o) // it fails only if nothing was mapped
}

func (o overflow) slot(i int) []byte { return o[i*maxBigFrame:][:maxBigFrame] }

func (v *vnetHeader) isTCPGSO() bool {
	kind := v.gsoType &^ unix.VIRTIO_NET_HDR_GSO_ECN
	return kind == unix.VIRTIO_NET_HDR_GSO_TCPV4 || kind == unix.VIRTIO_NET_HDR_GSO_TCPV6
}

// unpackBigTCP cuts a frame into frames of the usual size.
func (w *worker) unpackBigTCP(vnet vnetHeader, whole []byte, out *packet.List) {
	partial := vnet.flags&unix.VIRTIO_NET_HDR_F_NEEDS_CSUM != 0
	if !partial || !w.shard.Pool().CutBigTCP(whole, int(vnet.checksumStart), vnet.gsoSize, out) {
		w.drops.offload.Add(1)
	}
}
