package dataplane

import (
	"testing"
	"time"
)

func TestHighLoadComesQuicklyAndGoesSlowly(t *testing.T) {
	var p loadGauge
	var now time.Duration
	for _, step := range []struct {
		load   float64
		length time.Duration
		high   bool
	}{
		{0.4, time.Second, false},
		{0.9, 4 * time.Millisecond, true},
		{0.2, time.Second, true},
		{0.01, 200 * time.Millisecond, false},
	} {
		const pass = 100 * time.Microsecond
		for end := now + step.length; now < end; {
			now += pass
			p.add(now, time.Duration(step.load*float64(pass)))
		}
		if p.high != step.high {
			t.Errorf("after %v at a load of %v, high is %v", step.length, step.load, p.high)
		}
	}
}

func TestBacklogIsAHighLoadAtOnce(t *testing.T) {
	var g loadGauge
	if g.noteBacklog(time.Second, 5); g.high {
		t.Error("a few frames are a high load")
	}
	g.noteBacklog(time.Second, 500)
	if g.add(time.Second+time.Millisecond, time.Millisecond); !g.high {
		t.Error("a backlog after an idle second is no high load")
	}
}

func TestFasterTrafficHasShorterBatches(t *testing.T) {
	gigabit := pass{sinceLast: 240 * time.Microsecond, packets: 20}.batchUntil(0)
	tenGigabits := pass{sinceLast: 240 * time.Microsecond, packets: 200}.batchUntil(0)
	if gigabit != 250*time.Microsecond || tenGigabits != 120*time.Microsecond {
		t.Errorf("batches last %v and %v", gigabit, tenGigabits)
	}
}

func TestOnlyBulkTrafficIsBatched(t *testing.T) {
	const us, never = time.Microsecond, time.Hour
	for name, c := range map[string]struct {
		pass    pass
		next    time.Duration
		batched bool
	}{
		"TCP at a link's rate":       {pass{sinceLast: 100 * us, frames: 1, packets: 9}, 12 * us, true},
		"a flood on unshaped links":  {pass{sinceLast: 50 * us, frames: 20, packets: 20}, never, true},
		"a small request":            {pass{sinceLast: 30 * us, frames: 1, packets: 1}, 20 * us, false},
		"a large request":            {pass{sinceLast: 80 * us, frames: 1, packets: 45}, never, false},
		"a slow link, after a stall": {pass{sinceLast: 5000 * us, frames: 10, packets: 40}, 120 * us, false},
	} {
		if batched := c.pass.batchUntil(c.next) > 0; batched != c.batched {
			t.Errorf("%s: batched is %v", name, batched)
		}
	}
}
