package machine

import (
	"slices"
	"testing"

	"github.com/tppnet/tppnet/emu/internal/kernel"
)

func TestUDPSegmentationNeedsLinux62(t *testing.T) {
	for release, wantOff := range map[kernel.Release]bool{
		"5.8.0": true, "5.15.0-91-generic": true, "5.19.17": true, "6.1.0-18-amd64": true, "6.1-rc3": true, "": true, "custom": true,
		"6.2.0": false, "6.10.3-arch1": false, "7.0.1": false, "10.1": false,
	} {
		off := offloadsToDisable(release)
		if slices.Contains(off, "tx-udp-segmentation") != wantOff || !slices.Contains(off, "tx-gre-segmentation") || slices.Contains(off, "tx-tcp-segmentation") {
			t.Errorf("%q: turned off %v", release, off)
		}
	}
}
