package main

import (
	"math"

	"github.com/tppnet/tppnet/apps/conga"
)

// A model is the network as a fluid, in Mb/s.
type model struct {
	capacity []float64 // by link; zero if unlimited
	metered  []bool    // the links that count towards congestion
	offered  []float64 // by demand
	paths    [][][]int // each demand's, as lists of links
}

// A split is the share of each demand on each of its paths.
type split [][]float64

// An ideal is what the model gives for a split.
type ideal struct {
	delivered      []float64 // by demand
	maxUtilization float64   // up to 1
	// maxOffered is that before any loss, and may pass 1.
	maxOffered float64
}

func (m model) even() split {
	s := make(split, len(m.paths))
	for d, paths := range m.paths {
		for range paths {
			s[d] = append(s[d], 1/float64(len(paths)))
		}
	}
	return s
}

// load returns what reaches each link and each receiver, if the links pass these
// shares of what reaches them, or without any, all of it.
func (m model) load(s split, pass []float64) (links, delivered []float64) {
	links, delivered = make([]float64, len(m.capacity)), make([]float64, len(m.paths))
	for d, paths := range m.paths {
		for i, path := range paths {
			rate := m.offered[d] * s[d][i]
			for _, l := range path {
				if links[l] += rate; pass != nil {
					rate *= pass[l]
				}
			}
			delivered[d] += rate
		}
	}
	return links, delivered
}

// congestion is the metric of a path, with the other to settle ties.
func (m model) congestion(path []int, load []float64, metric conga.Metric) float64 {
	var highest, sum float64
	for _, l := range path {
		if m.metered[l] {
			highest, sum = max(highest, load[l]/m.capacity[l]), sum+load[l]/m.capacity[l]
		}
	}
	if metric == conga.Sum {
		return sum + 1e-9*highest
	}
	return highest + 1e-9*sum
}

// selfish returns the split at which no traffic has a less congested path to go
// to. It moves ever smaller parts of each demand to its best path.
func (m model) selfish(metric conga.Metric) split {
	const steps = 20_000
	s := m.even()
	for step := range steps {
		part := 1 / float64(step+2)
		load, _ := m.load(s, nil)
		for d, paths := range m.paths {
			best, least := 0, math.Inf(1)
			for i, path := range paths {
				if c := m.congestion(path, load, metric); c < least {
					best, least = i, c
				}
				s[d][i] *= 1 - part
			}
			s[d][best] += part
		}
	}
	return s
}

// solve has a full link drop from all its traffic in proportion.
func (m model) solve(s split) (result ideal) {
	const rounds = 200
	pass := make([]float64, len(m.capacity))
	for l := range pass {
		pass[l] = 1
	}
	offered, _ := m.load(s, nil)
	load := offered
	for range rounds {
		for l, capacity := range m.capacity {
			if capacity > 0 {
				pass[l] = (pass[l] + min(capacity/load[l], 1)) / 2
			}
		}
		load, result.delivered = m.load(s, pass)
	}
	for l, capacity := range m.capacity {
		if m.metered[l] {
			result.maxUtilization = max(result.maxUtilization, min(load[l]/capacity, 1))
			result.maxOffered = max(result.maxOffered, offered[l]/capacity)
		}
	}
	return result
}
