// Package fairness computes the rates that theory gives flows which share links.
package fairness

import (
	"math"
	"slices"

	"github.com/tppnet/tppnet/topo"
)

// Solve returns the alpha-fair rate of each flow: the rates within the links'
// capacities that maximize the sum of x^(1-alpha)/(1-alpha), which for alpha 1 is
// the sum of log x, and for an infinite alpha is max-min fairness. A flow is the
// indices of its links. A capacity of 0 is unlimited, and a flow that crosses
// only such links gets rate 0.
func Solve(capacities []topo.Rate, flows [][]int, alpha float64) []topo.Rate {
	users := make([][]int, len(capacities))
	for f, path := range flows {
		for _, l := range path {
			if capacities[l] > 0 {
				users[l] = append(users[l], f)
			}
		}
	}
	// Beyond this, the rates differ from the limit by less than the solver's error.
	if alpha > 1e4 {
		return maxMin(capacities, flows, users)
	}
	return byPrices(capacities, flows, users, alpha)
}

// maxMin fills all flows evenly, and fixes those of each link that becomes full.
func maxMin(capacities []topo.Rate, flows, users [][]int) []topo.Rate {
	rates, fixed := make([]topo.Rate, len(flows)), make([]bool, len(flows))
	for {
		tightest, share := -1, topo.Rate(math.MaxInt64)
		for l, left := range capacities {
			rising := 0
			for _, f := range users[l] {
				if left -= rates[f]; !fixed[f] {
					rising++
				}
			}
			if rising > 0 && left/topo.Rate(rising) < share {
				tightest, share = l, left/topo.Rate(rising)
			}
		}
		if tightest < 0 {
			return rates
		}
		for _, f := range users[tightest] {
			if !fixed[f] {
				rates[f], fixed[f] = share, true
			}
		}
	}
}

// byPrices solves the dual problem. Each link has a price, and a flow's rate is
// the sum of its prices to the power -1/alpha. Each link in turn is given the
// price that just fills it, or none if it has room anyway, until every link
// with a price is full and none is overfull.
// Prices are kept as logarithms, since a large alpha overflows them.
func byPrices(capacities []topo.Rate, flows, users [][]int, alpha float64) []topo.Rate {
	free := math.Inf(-1)
	prices := slices.Repeat([]float64{free}, len(capacities))
	pathPrice := func(f int) float64 {
		sum := free
		for _, l := range flows[f] {
			sum = addLogs(sum, prices[l])
		}
		return sum
	}
	rate := func(price float64) float64 { return math.Exp(-price / alpha) }

	rates := make([]topo.Rate, len(flows))
	for range 100_000 {
		for l, capacity := range capacities {
			prices[l] = free
			others := make([]float64, len(users[l]))
			for i, f := range users[l] {
				others[i] = pathPrice(f)
			}
			overfull := func(price float64) bool {
				load := 0.0
				for _, other := range others {
					load += rate(addLogs(other, price))
				}
				return load > float64(capacity)
			}
			if !overfull(free) {
				continue
			}
			// An equal share for all fits; a price too small to count does not.
			high := -alpha * math.Log(float64(capacity)/float64(len(others)))
			low := high - 60*max(alpha, 1)
			for range 60 {
				if middle := (low + high) / 2; overfull(middle) {
					low = middle
				} else {
					high = middle
				}
			}
			prices[l] = high
		}
		for f := range rates {
			if price := pathPrice(f); price != free {
				rates[f] = topo.Rate(math.Round(rate(price)))
			}
		}
		settled := true
		for l, capacity := range capacities {
			room := capacity
			for _, f := range users[l] {
				room -= rates[f]
			}
			tolerance := capacity/1e7 + topo.Rate(len(users[l]))
			settled = settled && room >= -tolerance && (room <= tolerance || prices[l] == free)
		}
		if settled {
			break
		}
	}
	return rates
}

// addLogs returns log(exp(a) + exp(b)).
func addLogs(a, b float64) float64 {
	a, b = max(a, b), min(a, b)
	if math.IsInf(b, -1) {
		return a
	}
	return a + math.Log1p(math.Exp(b-a))
}

// Jain returns Jain's index: 1 if all rates are equal, down to 1/n if one flow
// of n has everything.
func Jain(rates []topo.Rate) float64 {
	var sum, squares float64
	for _, r := range rates {
		sum += float64(r)
		squares += float64(r) * float64(r)
	}
	if squares == 0 {
		return 0
	}
	return sum * sum / (float64(len(rates)) * squares)
}
