//go:build linux

package emu_test

import (
	"bytes"
	"encoding/binary"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/tppnet/tppnet/emu"
	"github.com/tppnet/tppnet/emu/emutest"
	"github.com/tppnet/tppnet/emu/internal/dataplane"
	"github.com/tppnet/tppnet/emu/internal/kernel"
)

// rings returns how many rings the process has mapped.
func rings(t *testing.T) int {
	maps, err := os.ReadFile("/proc/self/maps")
	check(t, err)
	return bytes.Count(maps, []byte(" socket:["))
}

// floodUntilRing sends numbered datagrams, a few of them long, until h1's port has had a
// ring for a while. All must reach h2 intact and in order.
func floodUntilRing(t *testing.T, n *emu.Network) {
	t.Helper()
	const window, ringLength = 50, 1 << 14
	in := listenUDP(t, n.Host("h2"), 9)
	defer in.Close()
	out, err := n.Host("h1").Dial("udp", "h2:9")
	check(t, err)
	defer out.Close()
	check(t, in.SetDeadline(time.Now().Add(waitLimit)))
	noise, got := randomBytes(1400), make([]byte, 2000)
	datagram := func(i int) []byte {
		length := 100 + i%60 // on both sides of what fits a slot
		if i%17 < 2 {
			length = len(noise)
		}
		return append(binary.BigEndian.AppendUint32(nil, uint32(i)), noise[:length]...)
	}
	hasRing := kernel.Running().AtLeast(6, 2)
	for i, left := 0, ringLength+1000; left > 0; i++ {
		_, err := out.Write(datagram(i))
		check(t, err)
		if i >= window {
			size, err := in.Read(got)
			if err != nil || !bytes.Equal(got[:size], datagram(i-window)) {
				t.Fatalf("got datagram %d in place of %d, or other bytes: %v", binary.BigEndian.Uint32(got), i-window, err)
			}
		}
		if left <= ringLength+999 || i%100 == 0 && (!hasRing || rings(t) > 0) {
			left--
		}
	}
}

func TestFloodedPortGetsARingAndLosesNothing(t *testing.T) {
	defer func(frames int) { dataplane.FloodFrames = frames }(dataplane.FloodFrames)
	dataplane.FloodFrames = 20
	n := emutest.StartYAML(t, "generate: minimal")
	if got := rings(t); got != 0 {
		t.Fatalf("an idle network has %d rings", got)
	}
	floodUntilRing(t, n)

	h1, h2, link := n.Host("h1"), n.Host("h2"), n.Link("h1", "s1")
	transferTCP(t, "tcp4", h1, h2, 4<<20)
	check(t, link.Unplug())
	check(t, link.Up())
	serveEcho(t, h2)
	mustEcho(t, h1, "h2")

	var capture bytes.Buffer
	c, err := link.Capture(&capture)
	check(t, err)
	top, arriving := n.Topology(), packetSocket(t, h2)
	tagged := slices.Concat(top.Hosts[1].MAC[:], top.Hosts[0].MAC[:], []byte{0x81, 0, 0xa0, 7, 0x88, 0xb5}, randomBytes(60))
	_, err = packetSocket(t, h1).Write(tagged)
	check(t, err)
	_, err = arriving.Read(make([]byte, 100))
	check(t, err)
	check(t, c.Close())
	if !slices.ContainsFunc(readCapture(t, &capture), func(p captured) bool { return bytes.Equal(p.data, tagged) }) {
		t.Error("a tagged frame did not leave the ring as it was sent")
	}

	n.ResetFidelity()
	time.Sleep(100 * time.Millisecond)
	if f := n.Fidelity(); f.Load > 0.5 || f.KernelDrops != 0 {
		t.Errorf("once idle: %v", f)
	}
	check(t, h1.Remove())
	check(t, h2.Remove())
	if got := rings(t); got != 0 {
		t.Errorf("%d rings outlive their hosts", got)
	}
}
