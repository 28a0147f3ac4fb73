package tppswitch

import (
	"time"

	"github.com/tppnet/tppnet/internal/packet"
	"github.com/tppnet/tppnet/topo"
)

// NextHop returns the port to whose queue [Switch.Receive] would offer a frame that came
// in at a port, without counting or changing anything. It returns 0 unless the frame is
// untagged IP and it is sure that forwarding is all that would happen: no TPP, answer, flood,
// fragment, new address or drop on the way to the queue, and nobody to be told of it.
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
	learns := s.bridging != nil && (s.isBridge || !routed)
	switch r := s.ruleFor(in, h); {
	case r != nil && r.Action.Drop, learns && (routed || !s.hasLearned(in, f)):
		return nil
	case r != nil && r.output != nil:
		out = r.output
	case learns:
		return s.stationPort(now, in, f)
	case routed:
		if e := s.route(h.Dst); e != nil {
			out = s.groups.items[e.group].pick(h, s.seed)
		}
	}
	if routed && out != nil && !out.facesHost && out.lan != nil {
		return nil // the frame's next address may have to be asked for
	}
	return out
}

// hasLearned reports whether a frame is on the present tree, and its sender where the
// switch knows it to be.
func (s *Switch) hasLearned(in *port, f *packet.Frame) bool {
	_, src := stationKeys(f)
	from, tree := s.bridging.learned.find(s, src), TreeID(f.Meta().Tree)
	return in.floods && (tree == 0 || tree == s.bridging.tree) && from != nil && from.port == in
}

// stationPort returns the port at which a frame's destination has been learned, or nil.
func (s *Switch) stationPort(now time.Duration, in *port, f *packet.Frame) *port {
	dst, _ := stationKeys(f)
	to := s.bridging.learned.find(s, dst)
	if to == nil || to.port == in || now-to.lastSeen >= s.ageing || s.macs.overridden(dst&macInKey) {
		return nil
	}
	return to.port
}
