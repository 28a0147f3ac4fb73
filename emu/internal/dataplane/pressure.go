package dataplane

import "time"

// A worker is pressed from when it has been awake for much of a short time until
// it has been asleep for most of a long one. The gap keeps the relief that it
// takes from ending the state that called for it.
const (
	pressedWindow, pressedLoad = 2 * time.Millisecond, 0.5
	relaxedWindow, relaxedLoad = 100 * time.Millisecond, 0.1
)

// A pressure gauge says whether a worker is short of time.
type pressure struct {
	pressed     bool
	since, busy time.Duration // the present window's start, and the time awake in it
}

// add records a pass that ended now and took so long.
func (p *pressure) add(now, took time.Duration) {
	window, threshold := pressedWindow, pressedLoad
	if p.pressed {
		window, threshold = relaxedWindow, relaxedLoad
	}
	p.busy += took
	if elapsed := now - p.since; elapsed >= window {
		*p = pressure{pressed: float64(p.busy) > threshold*float64(elapsed), since: now}
	}
}
