package dataplane

import (
	"testing"
	"time"
)

func TestPressureComesQuicklyAndGoesSlowly(t *testing.T) {
	var p pressure
	var now time.Duration
	for _, step := range []struct {
		load    float64
		length  time.Duration
		pressed bool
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
		if p.pressed != step.pressed {
			t.Errorf("after %v at a load of %v, pressed is %v", step.length, step.load, p.pressed)
		}
	}
}
