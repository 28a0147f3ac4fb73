package main

import (
	"github.com/vishvananda/netlink"

	"github.com/tppnet/tppnet/emu"
)

// stopSegmentationOffload makes a host's TCP send single packets.
func stopSegmentationOffload(h *emu.Host) error {
	return h.Do(func() error {
		links, err := netlink.LinkList()
		for _, l := range links {
			if err == nil && l.Type() == "veth" {
				err = netlink.LinkSetGSOMaxSegs(l, 1)
			}
		}
		return err
	})
}
