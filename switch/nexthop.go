package tppswitch

import (
	"slices"
	"time"

	"github.com/tppnet/tppnet/internal/packet"
	"github.com/tppnet/tppnet/topo"
)

// NextHop returns the port at whose queue [Switch.Receive] would offer a frame that came in
// at a port, without counting or changing anything. It returns 0 unless the frame is
// untagged IP and forwarding it is all that would happen: no TPP, answer, flood, fragment,
// newly learned address or drop on the way to the queue, and nobody to be told of it.
func (s *Switch) NextHop(now time.Duration, in topo.Port, frame *Frame) topo.Port {
	f, from := (*packet.Frame)(frame), s.port(in)
	watched := len(s.observers) > 0 || len(s.collectors) > 0 || s.ready != nil
	if h := f.Headers(); watched || !s.up || from == nil || !from.up || !h.Plain() || s.needsSingles(h) {
		return 0
	}
	out := s.lookUp(now, from, f)
	if out == nil || !out.up || out.MayExceedMTU(f) && f.Exceeds(out.MTU()) {
		return 0
	}
	return out.Number
}

// lookUp is what [transit.forward] decides for a plain frame, or nil.
func (s *Switch) lookUp(now time.Duration, in *port, f *packet.Frame) (out *port) {
	h := f.Headers()
	routed := h.EthDst == gatewayMAC
	if !routed || s.isBridge {
		return s.lookUpStation(now, in, f)
	}
	if r := s.ruleFor(in, h); r != nil && (r.Action.Drop || r.output != nil) {
		return nil
	}
	if e := s.route(h.Dst); e != nil {
		out = s.groups.items[e.group].pick(h, s.seed)
	}
	if out != nil && !out.facesHost && out.lan != nil {
		return nil // its next address is not known yet
	}
	return out
}

// lookUpStation is lookUp for a frame between two stations that a bridge knows.
func (s *Switch) lookUpStation(now time.Duration, in *port, f *packet.Frame) *port {
	b, h := s.bridging, f.Headers()
	if b == nil || h.EthDst == gatewayMAC || !in.floods || s.macs.overrides > 0 ||
		!slices.Contains([]TreeID{0, b.tree}, TreeID(f.Meta().Tree)) || s.ruleFor(in, h) != nil {
		return nil
	}
	dst, src := stationKeys(f)
	to, from := b.learned.find(s, dst), b.learned.find(s, src)
	if to == nil || from == nil || from.port != in || to.port == in || now-to.lastSeen >= s.ageing {
		return nil
	}
	return to.port
}
