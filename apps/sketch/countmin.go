package sketch

import (
	"errors"
	"math"
	"slices"
)

// A CountMin adds up a weight for each element, in less memory than a counter
// for each would take. Every row has one counter for an element, chosen by its
// hash and shared with others, and the least of these is the estimate.
//
// An estimate is never too low. With w counters to a row and d rows, it is too
// high by more than e/w of the total with a probability of at most e^-d.
type CountMin struct {
	// Rows are all of one length.
	Rows  [][]uint64
	Total uint64
}

// NewCountMin returns an empty sketch, with at least one row of one counter.
func NewCountMin(width, depth int) *CountMin {
	c := &CountMin{Rows: make([][]uint64, max(depth, 1))}
	for i := range c.Rows {
		c.Rows[i] = make([]uint64, max(width, 1))
	}
	return c
}

// Add adds to an element's weight, and returns its new estimate.
func (c *CountMin) Add(h Hash, weight uint64) uint64 {
	c.Total += weight
	least := c.Total
	for _, row := range c.Rows {
		h = mix(h)
		counter := &row[h%Hash(len(row))]
		*counter += weight
		least = min(least, *counter)
	}
	return least
}

// Estimate returns an element's weight, or somewhat more.
func (c *CountMin) Estimate(h Hash) uint64 {
	least := c.Total
	for _, row := range c.Rows {
		h = mix(h)
		least = min(least, row[h%Hash(len(row))])
	}
	return least
}

// Bound returns the most by which an estimate is too high, and the probability
// that it is off by more all the same.
func (c *CountMin) Bound() (excess, probability float64) {
	if len(c.Rows) == 0 {
		return float64(c.Total), 0
	}
	return math.E * float64(c.Total) / float64(len(c.Rows[0])), math.Exp(-float64(len(c.Rows)))
}

// Merge adds the weights of another sketch, which must be of the same shape.
func (c *CountMin) Merge(other *CountMin) error {
	if !slices.EqualFunc(c.Rows, other.Rows, func(a, b []uint64) bool { return len(a) == len(b) }) {
		return errors.New("sketch: count-min sketches can be merged only if they have the same width and depth")
	}
	c.Total += other.Total
	for i, row := range other.Rows {
		for j, weight := range row {
			c.Rows[i][j] += weight
		}
	}
	return nil
}
