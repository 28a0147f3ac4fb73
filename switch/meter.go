package tppswitch

import (
	"math"
	"time"

	"github.com/tppnet/tppnet/internal/packet"
	"github.com/tppnet/tppnet/topo"
)

// Rates move only when a tick ends. Nothing runs then: a meter catches up when
// it is next added to or read.
type tick int64

const (
	tickLength     = time.Millisecond
	ticksPerSecond = float64(time.Second / tickLength)

	fullFrame = 1514 // bytes
	// A link's rates are smoothed over linkMemory, or over linkFrames full
	// frames if those take longer, so that one frame is never a large step.
	linkMemory = 4 * time.Millisecond
	linkFrames = 16
	// Tables and their entries have no rate to go by.
	tableMemory = 100 * time.Millisecond
)

// A decay is the share of a smoothed rate that is left after one tick.
type decay float64

func decayFor(memory time.Duration) decay {
	return decay(math.Exp(-float64(tickLength) / float64(memory)))
}

var tableDecay = decayFor(tableMemory)

func linkDecay(rate topo.Rate) decay {
	return decayFor(max(linkMemory, rate.TimeFor(linkFrames*fullFrame)))
}

// toward returns what a smoothed value becomes after n ticks of one level.
func (d decay) toward(value, level float64, n tick) float64 {
	left := float64(d)
	if n != 1 {
		left = math.Pow(left, float64(n))
	}
	return level + (value-level)*left
}

// An amount is so many packets of so many bytes in all.
type amount struct{ packets, bytes int64 }

func amountOf(f *packet.Frame) amount {
	packets, bytes := f.Count()
	return amount{int64(packets), int64(bytes)}
}

func (a *amount) add(b amount) { a.packets += b.packets; a.bytes += b.bytes }
func (a *amount) sub(b amount) { a.packets -= b.packets; a.bytes -= b.bytes }

// Traffic is the paper's "stats block".
type Traffic struct {
	Packets, Bytes uint64
	// PacketRate and ByteRate are per second, and smoothed.
	PacketRate, ByteRate float64
}

// A meter counts traffic and keeps its smoothed rates.
type meter struct {
	tick                 tick
	total                amount
	settled              amount // the total when the tick began
	packetRate, byteRate float64
	decay                decay
}

func (m *meter) add(now tick, a amount) {
	if m.tick != now {
		m.roll(now)
	}
	m.total.packets += a.packets
	m.total.bytes += a.bytes
}

// roll closes the meter's tick, and the empty ones between it and now.
func (m *meter) roll(now tick) {
	fresh := m.total
	fresh.sub(m.settled)
	idle := m.decay.toward(1, 0, now-m.tick-1)
	m.packetRate = idle * m.decay.toward(m.packetRate, float64(fresh.packets)*ticksPerSecond, 1)
	m.byteRate = idle * m.decay.toward(m.byteRate, float64(fresh.bytes)*ticksPerSecond, 1)
	m.tick, m.settled = now, m.total
}

// at brings the meter's rates up to date and returns it.
func (m *meter) at(now tick) *meter {
	if m.tick != now {
		m.roll(now)
	}
	return m
}

func (m *meter) traffic(now tick) Traffic {
	m.at(now)
	return Traffic{uint64(m.total.packets), uint64(m.total.bytes), m.packetRate, m.byteRate}
}

// A load is the smoothed share of time for which a link is sending. Unlike a
// meter it spreads each frame over the ticks that it takes to send, so a
// saturated link reads exactly 1, however slow it is.
type load struct {
	tick    tick
	backlog float64 // bytes taken for sending and not yet accounted for
	perTick float64 // bytes; zero on an unlimited link
	share   float64
	decay   decay
}

func (l *load) add(now tick, bytes int64) { l.at(now).backlog += float64(bytes) }

func (l *load) at(now tick) *load {
	if l.tick != now {
		l.roll(now)
	}
	return l
}

func (l *load) roll(now tick) {
	n := now - l.tick
	l.tick = now
	if l.perTick == 0 {
		l.backlog, l.share = 0, 0
		return
	}
	// More than this is left only by a caller that dequeues above the rate.
	l.backlog = min(l.backlog, l.perTick+packet.MaxLen)
	full := min(n, tick(l.backlog/l.perTick))
	l.share = l.decay.toward(l.share, 1, full)
	l.backlog = max(0, l.backlog-float64(full)*l.perTick)
	if full < n {
		l.share = l.decay.toward(l.share, l.backlog/l.perTick, 1)
		l.share = l.decay.toward(l.share, 0, n-full-1)
		l.backlog = 0
	}
}
