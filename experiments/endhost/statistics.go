package main

import (
	"math"
	"slices"
)

// A spread is the median and the quartiles of some trials. Unlike a mean, they do not
// move when another program spoils a few.
type spread struct{ low, median, high float64 }

func spreadOf(values []float64) spread {
	slices.Sort(values)
	at := func(quantile float64) float64 {
		i, part := math.Modf(quantile * float64(len(values)-1))
		return (1-part)*values[int(i)] + part*values[min(int(i)+1, len(values)-1)]
	}
	return spread{at(0.25), at(0.5), at(0.75)}
}

func (c *setting) spread(of func(trial) float64) spread {
	var values []float64
	for _, t := range c.trials {
		values = append(values, of(t))
	}
	return spreadOf(values)
}

// against returns the ratios of each trial to the baseline's of the same repeat.
func (c *setting) against(baseline *setting, of func(trial) float64) spread {
	var ratios []float64
	for i, t := range c.trials {
		ratios = append(ratios, of(t)/of(baseline.trials[i]))
	}
	return spreadOf(ratios)
}

// total adds something up over all the trials of some settings.
func total(settings []*setting, of func(trial) uint64) (sum float64) {
	for _, c := range settings {
		for _, t := range c.trials {
			sum += float64(of(t))
		}
	}
	return sum
}
