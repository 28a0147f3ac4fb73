package topo

import "time"

// A Rate is a data rate in bits per second.
type Rate int64

// Common rates.
const (
	Bps  Rate = 1
	Kbps      = 1000 * Bps
	Mbps      = 1000 * Kbps
	Gbps      = 1000 * Mbps
)

// Mbps returns the rate in megabits per second.
func (r Rate) Mbps() float64 { return float64(r) / float64(Mbps) }

// TimeFor returns how long the rate takes to send so many bytes; zero if the
// rate is unlimited.
func (r Rate) TimeFor(bytes int) time.Duration {
	if r <= 0 {
		return 0
	}
	return time.Duration(float64(bytes) * 8 * float64(time.Second) / float64(r))
}

// A Probability lies between 0 and 1.
type Probability float64

// A MAC is an Ethernet address.
type MAC [6]byte
