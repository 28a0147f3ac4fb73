package main

import (
	"sync/atomic"
	"time"

	"github.com/tppnet/tppnet/topo"
)

// A series counts bytes in bins of time.
type series struct {
	bin   time.Duration
	bytes []atomic.Int64
}

func newSeries(length time.Duration) series {
	bin := max(10*time.Millisecond, length/10_000)
	return series{bin, make([]atomic.Int64, length/bin)}
}

func (s series) add(at time.Duration, bytes int) {
	if i := int(at / s.bin); i < len(s.bytes) {
		s.bytes[i].Add(int64(bytes))
	}
}

// rate returns the mean over the whole bins between two times.
func (s series) rate(from, to time.Duration) topo.Rate {
	first, end := max(int(from/s.bin), 0), min(int(to/s.bin), len(s.bytes))
	if end <= first {
		return 0
	}
	var sum int64
	for i := first; i < end; i++ {
		sum += s.bytes[i].Load()
	}
	return topo.Rate(float64(8*sum) / (time.Duration(end-first) * s.bin).Seconds())
}
