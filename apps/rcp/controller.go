package rcp

import (
	"time"

	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/topo"
)

// A version is the time of a link's last update, in ticks. It wraps after 6.5 s;
// a link that has been idle for longer may look fresher than it is, for one round.
type version uint16

const tick = 100 * time.Microsecond

const (
	fullFrame = 1514 // bytes
	// The flows' packets meet by chance even on a link with room. So many waiting
	// bytes are no sign of congestion.
	chanceQueue = 2 * fullFrame
	// Switches smooth utilization over 4 ms or 16 frames. A control loop that is
	// faster than its measurement oscillates.
	leastDelay       = 5 * time.Millisecond
	leastDelayFrames = 24

	queueMemory     = 10 * time.Millisecond
	longestInterval = time.Second
)

// A link is what a controller remembers of one link of its path.
type link struct {
	id       tppswitch.LinkID
	capacity topo.Rate     // zero if unlimited
	rtt      time.Duration // the average of the link's flows
	queue    float64       // the average of the samples, in bytes
}

// observeQueue averages samples that are close together. An old one would only
// delay the loop, which then swings.
func (l *link) observeQueue(bytes float64, age time.Duration) {
	l.queue += (bytes - l.queue) * float64(age) / float64(age+queueMemory)
}

// registers are a link's two words.
type registers struct {
	version version
	rate    register
}

// A sample is what the collect phase finds at one link.
type sample struct {
	registers
	queue       float64 // bytes
	utilization float64
}

// A controller is the control law of one flow: a state machine that is handed the
// time and what the TPPs found.
type controller struct {
	config Config
	// links[0] is the host's own link, and the rest are those behind the switches.
	links []link
	rtt   time.Duration
	rate  topo.Rate
	// roundBytes is what the TPPs of one round put on the network, there and back.
	roundBytes int
}

func (c *controller) observeRTT(rtt time.Duration) {
	if c.rtt == 0 {
		c.rtt = rtt
	}
	c.rtt += (rtt - c.rtt) / 4
}

// interval is the time from one round to the next: a round trip, unless the flow
// cannot afford that.
func (c *controller) interval() time.Duration {
	budget := max(topo.Rate(c.config.Overhead*float64(c.rate)), 1)
	return max(c.rtt, leastDelay, min(budget.TimeFor(c.roundBytes), longestInterval))
}

// dataRate is what is left of the flow's rate beside its own TPPs.
func (c *controller) dataRate() topo.Rate {
	probes := topo.Rate(float64(8*c.roundBytes/2) / c.interval().Seconds())
	return max(c.rate-probes, c.rate/2)
}

// compute is the second phase. It sets the flow's rate, and returns what each
// link's registers should become. Those that it leaves as sampled need no update,
// and their T goes on growing.
func (c *controller) compute(now time.Duration, samples []sample) []registers {
	alpha, stamp := c.config.Alpha, version(now/tick)
	limited := 0
	for _, l := range c.links {
		if l.capacity > 0 {
			limited++
		}
	}
	path := tariff{alpha: alpha}
	next := make([]registers, len(samples))
	for i, s := range samples {
		l := &c.links[i]
		if next[i] = s.registers; l.capacity == 0 {
			continue
		}
		l.observeQueue(max(s.queue-chanceQueue, 0), c.interval())
		z := alpha.depthFor(c.config.Start, l.capacity, limited)
		if s.rate != 0 {
			z = alpha.decode(s.rate)
		}
		z = c.config.next(z, load{
			capacity: l.capacity, utilization: s.utilization, queue: l.queue,
			period: time.Duration(stamp-s.version) * tick,
			delay:  max(l.rtt, c.interval(), l.capacity.TimeFor(leastDelayFrames*fullFrame)),
		})
		path.add(z, l.capacity)
		if rate := alpha.encode(z); rate != s.rate && stamp != s.version {
			next[i] = registers{stamp, rate}
		}
	}
	c.rate = path.rate()
	return next
}

// silence is told that the path has stopped answering.
func (c *controller) silence() { c.rate = max(c.rate/2, slowest) }
