package sketch

import (
	"fmt"
	"math"
	"math/bits"
)

// A Bitmap counts distinct elements. Each sets one bit, chosen by its hash, and
// the bits that stay unset tell how many there were. make(Bitmap, 128) is an
// empty one of 1,024 bits.
type Bitmap []byte

// Bits returns the bitmap's size.
func (b Bitmap) Bits() int { return 8 * len(b) }

// Add enters an element, and reports whether that changed the bitmap.
func (b Bitmap) Add(h Hash) bool {
	if len(b) == 0 {
		return false
	}
	index := h % Hash(b.Bits())
	before := b[index/8]
	b[index/8] |= 1 << (index % 8)
	return b[index/8] != before
}

// Merge enters all the elements of another bitmap, which must be of the same size.
func (b Bitmap) Merge(other Bitmap) error {
	if len(other) != len(b) {
		return fmt.Errorf("sketch: a bitmap of %d bits cannot be merged into one of %d", other.Bits(), b.Bits())
	}
	for i, set := range other {
		b[i] |= set
	}
	return nil
}

// An Estimate is how many distinct elements a bitmap has seen.
type Estimate struct {
	Count float64
	// Full says that no bit is left unset, so that any larger number would look the
	// same. Count is then only the most that this size can tell. Use more bits.
	Full bool
}

// String returns a form such as "812", or "full (about 7098 or more)".
func (e Estimate) String() string {
	if e.Full {
		return fmt.Sprintf("full (about %.0f or more)", e.Count)
	}
	return fmt.Sprintf("%.0f", e.Count)
}

// Estimate returns m ln(m/z), where z of the bitmap's m bits are unset. A bitmap
// without bits, as for a link that has none, gives zero.
func (b Bitmap) Estimate() Estimate {
	if len(b) == 0 {
		return Estimate{}
	}
	unset := b.Bits()
	for _, set := range b {
		unset -= bits.OnesCount8(set)
	}
	m := float64(b.Bits())
	return Estimate{Count: m * math.Log(m/float64(max(unset, 1))), Full: unset == 0}
}

// StandardError returns the standard error, as a share of n, with which m bits
// count n elements: sqrt(m(e^t - t - 1))/n, where t = n/m. It holds while some
// tens of bits stay unset.
func StandardError(m int, n float64) float64 {
	if n == 0 {
		return 0
	}
	t := n / float64(m)
	return math.Sqrt(float64(m)*(math.Expm1(t)-t)) / n
}
