package tppswitch

import (
	"time"

	"github.com/tppnet/tppnet/internal/egress"
	"github.com/tppnet/tppnet/internal/packet"
	"github.com/tppnet/tppnet/switch/tpp"
	"github.com/tppnet/tppnet/topo"
)

var gatewayIP, gatewayMAC = topo.Gateway()

// A transit is one packet's way through the pipeline: the paper's per-packet
// metadata. It owns the frame, until it queues or drops it.
type transit struct {
	s      *Switch
	frame  *packet.Frame
	amount amount
	// in is nil for a packet that the switch made, out while there is no way.
	in, out *port
	queue   *queue // of out
	// chosenQueue is the queue that a rule or the TPP asked for, or -1.
	chosenQueue int
	matched     [tpp.NumStages]*record
	decider     EntryID
	group       *group
	// oldTree is set if the frame follows a spanning tree that has been replaced.
	oldTree treeSet
	routed  bool
	flooded bool
	ran     bool // the TPP has had its turn here
	badPort bool // the TPP chose a port that does not exist
}

// begin starts a packet on its way.
func (s *Switch) begin(f *packet.Frame, in *port) *transit {
	t := &s.transit
	*t = transit{}
	t.s, t.frame, t.amount, t.in, t.chosenQueue = s, f, egress.AmountOf(f), in, -1
	return t
}

// Receive takes a frame that has arrived at a port through the whole pipeline.
// On return it is queued, answered, or dropped for a counted reason.
func (s *Switch) Receive(now time.Duration, in topo.Port, frame *Frame) {
	s.advance(now)
	f, p := (*packet.Frame)(frame), s.port(in)
	if f.IsGSO() && s.needsSingles(f.Headers()) {
		var singles packet.List
		for f.Split(&singles); singles.Len() > 0; {
			s.Receive(now, in, (*Frame)(singles.Pop()))
		}
		return
	}
	t := s.begin(f, p)
	if p != nil {
		p.in.Add(s.tick, t.amount)
	}
	switch {
	case p == nil:
		t.drop(DropBadPort)
	case !s.up:
		t.drop(DropSwitchDown)
	case !p.up:
		t.drop(DropLinkDown)
	default:
		t.forward()
	}
	if s.reports.Len() > 0 || len(s.dropping) > 0 {
		s.sendReports()
	}
}

// needsSingles reports whether a GSO frame's segments may each call for an
// answer, or each hold a TPP.
func (s *Switch) needsSingles(h *packet.Headers) bool {
	return h.TTL <= 1 || s.answersFor(h.Dst) || h.Protocol == packet.UDP && h.DstPort == tpp.UDPPort
}

// forward is the match-action stages.
func (t *transit) forward() {
	s, h := t.s, t.frame.Headers()
	t.routed = h.EthDst == gatewayMAC
	if h.Fault != packet.Intact && !t.tolerateFault(h) {
		return
	}
	var output *port
	if r := t.matchRule(h); r != nil {
		if r.Action.Drop || r.output != nil {
			t.decider = r.id
		}
		if r.Action.Drop {
			t.drop(DropRule)
			return
		}
		output, t.chosenQueue = r.output, r.queue
	}
	if s.bridging != nil && t.in != nil && (s.isBridge || !t.routed) {
		t.learn(h)
	}
	if h.Type == packet.TypeARP && !s.isBridge && t.answerARP() {
		return
	}
	ip := t.routed && h.IsIP()
	switch {
	case output != nil:
	case ip && s.answersFor(h.Dst):
		t.answer()
		return
	case ip:
		output = t.match(routeStage, s.route(h.Dst))
	case !t.routed && s.bridging != nil:
		if output = t.bridge(h); output == nil {
			return
		}
	case !t.routed:
		output = t.match(macStage, s.macs.get(s, macKey(h.EthDst)))
		if output == nil {
			t.flood()
			return
		}
		if output == t.in {
			output = nil // it has already passed its destination
		}
	}
	t.setOutput(output)
	if ip && h.TTL <= 1 && !s.isBridge {
		t.expire()
		return
	}
	t.finish()
}

// tolerateFault counts a faulty frame, and drops it unless the fault is in an IP
// header that the switch has no need to read.
func (t *transit) tolerateFault(h *packet.Headers) bool {
	t.in.errors.Add(t.s.tick, t.amount)
	switch {
	case h.Fault == packet.MalformedTPP:
		t.drop(DropMalformedTPP)
	case t.routed || h.Network == 0:
		t.drop(DropMalformed)
	default:
		return true
	}
	return false
}

// match accounts for a lookup in the route or MAC table that found an entry, or
// with nil none, and lets the entry's group pick a port.
func (t *transit) match(stage int, e *entry) *port {
	s := t.s
	s.stages[stage].lookups.Add(s.tick, t.amount)
	if e == nil {
		return nil
	}
	g := s.groups.items[e.group]
	t.decider, t.group = e.id, g
	t.count(stage, &e.record)
	s.stages[groupStage].lookups.Add(s.tick, t.amount)
	t.count(groupStage, &g.record)
	return g.pick(t.frame.Headers(), s.seed)
}

// count accounts for a match.
func (t *transit) count(stage int, r *record) {
	s := t.s
	t.matched[stage] = r
	r.meter.Add(s.tick, t.amount)
	s.stages[stage].matches.Add(s.tick, t.amount)
}

// setOutput sets the output port, which may be nil, and with it the queue.
func (t *transit) setOutput(p *port) {
	t.out = p
	switch {
	case p == nil:
		t.queue = nil
	case t.chosenQueue >= 0:
		t.queue = &p.Queues[min(t.chosenQueue, len(p.Queues)-1)]
	default:
		t.queue = p.QueueFor(t.frame.Headers().DSCP())
	}
}

func (t *transit) floodsTo(p *port) bool { return t.onTree(p) && p.up && p != t.in }

func (t *transit) onTree(p *port) bool {
	if t.oldTree != 0 {
		return p.oldTrees&t.oldTree != 0
	}
	return p.floods
}

// flood sends a copy out of every other port of the spanning tree. A frame that
// came from off the tree could go round for ever, and goes nowhere.
func (t *transit) flood() {
	t.noteLANTraffic()
	var last *port
	if t.in.floods || t.s.bridging != nil { // a switch that learns has checked that itself
		t.flooded = true
		original := *t
		for _, p := range t.s.ports {
			if !t.floodsTo(p) {
				continue
			}
			if last != nil {
				t.s.made += uint64(t.amount.Packets)
				t.frame = original.frame.Clone()
				t.setOutput(last)
				t.finish()
				*t = original
			}
			last = p
		}
	}
	t.setOutput(last)
	t.finish()
}

// finish runs the TPP, whose word on the port is the last, and sends the packet.
// One without a route comes here too, since its TPP may give it a port.
func (t *transit) finish() {
	h := t.frame.Headers()
	if h.Encap != packet.NoTPP {
		completed := t.execute(t.s.writes)
		if completed && h.Encap == packet.Standalone && h.TPP.Flags()&tpp.Reflect != 0 {
			t.badPort = false
			t.setOutput(t.in)
			t.turn()
			return
		}
	}
	if t.routed && t.in != nil && t.out != nil && h.IsIP() && !t.s.isBridge {
		t.frame.SetTTL(h.TTL - 1)
	}
	t.send()
}

// send offers the frame to its queue.
func (t *transit) send() {
	p, f := t.out, t.frame
	switch {
	case t.badPort:
		t.drop(DropBadPort)
		return
	case p == nil:
		t.drop(DropNoRoute)
		return
	case !p.up:
		t.drop(DropLinkDown)
		return
	}
	if t.routed && p.facesHost {
		f.SetMACs(p.hostMAC, gatewayMAC)
	} else if t.routed && p.lan != nil {
		p.lan.address(f)
	}
	if p.MayExceedMTU(f) && f.Exceeds(t.mtu()) {
		t.sendOversized()
		return
	}
	if p.Reserved() {
		t.enqueueReserved()
		return
	}
	if !f.IsGSO() || p.TakesWhole(t.s.now, t.queue, t.amount) {
		t.enqueue()
		return
	}
	var singles packet.List
	for f.Split(&singles); singles.Len() > 0; {
		t.frame = singles.Pop()
		t.amount = egress.AmountOf(t.frame)
		t.enqueue()
	}
}

func (t *transit) enqueue() {
	s, p, q, a := t.s, t.out, t.queue, t.amount
	if verdict := p.Admit(s.now, q, t.frame, a); verdict != egress.Admitted {
		t.drop(reasonFor(verdict))
		return
	}
	if len(s.observers) > 0 {
		s.notify(t.event())
	}
	p.Push(s.now, q, t.frame, a)
	if s.ready != nil {
		s.inReady = true
		s.ready(s.now, p.Number)
		s.inReady = false
	}
	if p.HasDrops() {
		s.dropping = append(s.dropping, p)
	}
}

func (t *transit) enqueueReserved() {
	var full packet.List
	t.out.EnqueueReserved(t.frame, &full)
	for full.Len() > 0 {
		t.frame = full.Pop()
		t.amount = egress.AmountOf(t.frame)
		t.drop(DropQueueFull)
	}
}

// drop is the one place where the switch loses a packet.
func (t *transit) drop(reason DropReason) {
	s := t.s
	if len(s.collectors) > 0 && s.up {
		t.report(reason)
	}
	if reason == DropNoRoute || reason == DropTTLExpired {
		t.noteLANTraffic()
	}
	s.drops[reason] += uint64(t.amount.Packets)
	if t.out != nil {
		t.out.drop.Add(s.tick, t.amount)
	}
	if len(s.observers) > 0 {
		e := t.event()
		e.Dropped, e.Reason = true, reason
		s.notify(e)
	}
	t.frame.Release()
}
