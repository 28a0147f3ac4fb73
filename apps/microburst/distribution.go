package microburst

// A Distribution counts, at index n, the packets that found n waiting in a queue.
// Its last index is the queue's peak.
type Distribution []uint64

func (d Distribution) add(depth int) Distribution {
	if missing := depth + 1 - len(d); missing > 0 {
		d = append(d, make(Distribution, missing)...)
	}
	d[depth]++
	return d
}

// Packets returns how many packets were counted.
func (d Distribution) Packets() (n uint64) {
	for _, count := range d {
		n += count
	}
	return n
}

// AtMost returns the share of the packets, from 0 to 1, that found no more than so
// many waiting: the CDF. AtMost(0) is the share that found the queue empty.
func (d Distribution) AtMost(depth int) float64 {
	if len(d) == 0 || depth < 0 {
		return 0
	}
	return float64(d[:min(depth, len(d)-1)+1].Packets()) / float64(max(d.Packets(), 1))
}
