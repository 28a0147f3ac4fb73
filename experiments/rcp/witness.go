package main

import (
	"time"

	"github.com/tppnet/tppnet/emu"
	"github.com/tppnet/tppnet/internal/packet"
	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/switch/tpp"
	"github.com/tppnet/tppnet/topo"
)

// A testimony is what the switches themselves recorded, apart from any TPP.
type testimony struct {
	// queue is the highest of the ports' means of the packets that an arrival
	// found waiting.
	queue float64
	// data and control are the bytes that hosts sent in packets with and without
	// data. TPPs, their echoes and bare ACKs are control.
	data, control int
}

// overhead returns the control traffic as a percentage of the data.
func (t testimony) overhead() float64 { return 100 * float64(t.control) / float64(t.data) }

// A witness observes one switch.
type witness struct {
	testimony
	from      time.Duration
	hostPorts map[topo.Port]bool
	ports     map[topo.Port]struct{ packets, ahead int }
	stop      func()
}

func (w *witness) see(e tppswitch.Event) {
	if e.Time < w.from {
		return
	}
	port := w.ports[e.Out]
	port.packets, port.ahead = port.packets+1, port.ahead+e.PacketsAhead
	w.ports[e.Out] = port
	if f := (*packet.Frame)(e.Frame); w.hostPorts[e.In] {
		h := f.Headers()
		isTPP := h.Protocol == packet.UDP && (h.DstPort == tpp.UDPPort || h.SrcPort == tpp.UDPPort)
		if _, bytes := f.Count(); isTPP || len(f.Payload()) == 0 {
			w.control += bytes
		} else {
			w.data += bytes
		}
	}
}

// watch has every switch keep a record from some time hence until stop is called.
func watch(n *emu.Network, after time.Duration) (stop func() testimony) {
	top, from := n.Topology(), n.Now()+after
	witnesses := make(map[string]*witness)
	for _, s := range top.Switches {
		witnesses[s.Name] = &witness{from: from, hostPorts: map[topo.Port]bool{}, ports: map[topo.Port]struct{ packets, ahead int }{}}
	}
	for _, l := range top.Links {
		for _, ends := range [][2]topo.Endpoint{{l.A, l.B}, {l.B, l.A}} {
			if w := witnesses[ends[0].Node]; w != nil && top.Host(ends[1].Node) != nil {
				w.hostPorts[ends[0].Port] = true
			}
		}
	}
	for name, w := range witnesses {
		_ = n.Switch(name).Do(func(_ time.Duration, sw *tppswitch.Switch) error { w.stop = sw.Observe(w.see); return nil })
	}
	return func() (all testimony) {
		for name, w := range witnesses {
			_ = n.Switch(name).Do(func(time.Duration, *tppswitch.Switch) error { w.stop(); return nil })
			all.data, all.control = all.data+w.data, all.control+w.control
			for _, port := range w.ports {
				all.queue = max(all.queue, float64(port.ahead)/float64(port.packets))
			}
		}
		return all
	}
}
