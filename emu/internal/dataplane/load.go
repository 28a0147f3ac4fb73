package dataplane

import "time"

// A worker's load is high from when it has been awake for much of a short window
// until it has been asleep for most of a long one. Without that hysteresis, the
// shortcuts that a high load turns on would at once turn themselves off.
const (
	riseWindow, riseLoad = 2 * time.Millisecond, 0.5
	fallWindow, fallLoad = 100 * time.Millisecond, 0.1
)

// So many frames in one pass show a high load before the pass has shown it. When traffic
// starts at a high rate, each pass without shortcuts would be several times the last.
const backlogFrames = 64

// A loadGauge says whether a worker is short of time.
type loadGauge struct {
	high        bool
	since, busy time.Duration // the present window's start, and the time awake in it
}

// add records a pass that ended now and took so long.
func (g *loadGauge) add(now, took time.Duration) {
	window, threshold := riseWindow, riseLoad
	if g.high {
		window, threshold = fallWindow, fallLoad
	}
	g.busy += took
	if elapsed := now - g.since; elapsed >= window {
		*g = loadGauge{high: float64(g.busy) > threshold*float64(elapsed), since: now}
	}
}

// noteBacklog is told how many frames a pass has found.
func (g *loadGauge) noteBacklog(now time.Duration, frames int) {
	if !g.high && frames >= backlogFrames {
		*g = loadGauge{high: true, since: now}
	}
}

// Bulk traffic is handled in batches, as a network card moderates its interrupts: on a
// virtual machine a wake-up costs as much as tens of packets. Frames carry their times,
// so that changes nothing in the model, and shows as lateness.
const (
	batchPeriod = 250 * time.Microsecond
	// A batch ends sooner if it is likely to hold so many packets. Longer naps would save
	// little, and let the scheduler put the hosts' programs on the worker's core.
	batchPackets = 100
	// Traffic is bulk if a pass finds so many packets, this close together.
	bulkPackets, bulkSpacing = 4, 25 * time.Microsecond
	// So many frames in a pass show that their sender does not wait for answers.
	pipelinedFrames = 8
)

// A pass is what a worker did between two waits.
type pass struct {
	start, sinceLast time.Duration
	frames           int // read from hosts
	packets          int // delivered to hosts
}

// batchUntil returns until when the worker should ignore its ports after a pass, given
// when the model's next event is due. A request that waits for its answer is not held up.
func (p pass) batchUntil(next time.Duration) time.Duration {
	if p.packets < bulkPackets {
		return 0
	}
	spacing := p.sinceLast / time.Duration(p.packets)
	end := p.start + min(batchPeriod, batchPackets*spacing)
	if spacing <= bulkSpacing && (next < end || p.frames >= pipelinedFrames) {
		return end
	}
	return 0
}
