// Package authors is the congestion controller that the public code of the BC-DIR paper's
// authors calls BBRv2, rebuilt from how that code behaves. We infer that the paper was
// evaluated on it. It never yields to loss or to another flow, so it must stay in the lab.
package authors

import (
	"math"
	"time"

	"github.com/bcdir/bcdir/internal/variant"
)

const (
	packet        = 1280 + 48 // quic-go's first size of packet, on the link
	initialWindow = 32 * packet
	leastWindow   = 4 * packet
	mostWindow    = 1 << 30
	// The window is this many times the bytes that the path holds.
	windowGain = 2
	// A sample of the delivery rate spans at least this long.
	sampleSpan = 50 * time.Millisecond
	// burst is how much the pacer lets go at once, after a pause.
	burst       = 10 * packet
	startupGain = 2.885
	// Start-up ends after flatRounds rounds in which the rate grew by less than growth.
	flatRounds, growth = 3, 1.25
)

// cruiseGains are the pacing gains after start-up, each for one round trip.
var cruiseGains = [...]float64{1.25, 0.75, 1, 1, 1, 1, 1, 1}

type phase int

const (
	startup phase = iota
	drain
	cruise
)

// controller takes the highest rate and the least round trip that it ever saw for the path's.
type controller struct {
	rate float64 // bytes a second; zero until the first sample, and nothing is paced until then
	rtt  time.Duration

	window, flying int
	pacedUntil     time.Duration

	sampling    bool
	sampleFrom  time.Duration
	sampleBytes int

	phase       phase
	roundFrom   time.Duration
	grownTo     float64
	flat        int
	cruiseSince time.Duration
}

// NewController returns the controller of a connection whose handshake had this round trip.
func NewController(rtt time.Duration) variant.Controller {
	return &controller{rtt: max(rtt, time.Microsecond), window: initialWindow}
}

func (c *controller) NextSend() time.Duration {
	if c.flying >= c.window {
		return math.MaxInt64
	}
	return c.pacedUntil
}

func (c *controller) Sent(at time.Duration, size int) {
	if c.flying += size; c.rate == 0 {
		return
	}
	perByte := float64(time.Second) / (c.gain(at) * c.rate)
	c.pacedUntil = max(c.pacedUntil, at-time.Duration(burst*perByte)) + time.Duration(float64(size)*perByte)
}

func (c *controller) gain(now time.Duration) float64 {
	switch c.phase {
	case startup:
		return startupGain
	case drain:
		return 1 / startupGain
	}
	return cruiseGains[max(now-c.cruiseSince, 0)/c.rtt%time.Duration(len(cruiseGains))]
}

func (c *controller) Acked(now, sentAt time.Duration, size int, rtt time.Duration) {
	if rtt > 0 {
		c.rtt = min(c.rtt, rtt)
	}
	c.sample(now, size)
	if c.phase == startup && sentAt >= c.roundFrom {
		c.endRound(now)
	}
	// With no rate yet the window stands for the path, so it doubles at every acknowledgement.
	path := float64(c.window)
	if c.rate > 0 {
		path = max(c.rate*c.rtt.Seconds(), leastWindow)
	}
	if c.phase == drain && float64(c.flying) <= path {
		c.phase, c.cruiseSince = cruise, now
	}
	c.window = max(int(min(windowGain*path, mostWindow)), c.flying)
	c.flying = max(c.flying-size, 0)
}

func (c *controller) sample(now time.Duration, size int) {
	if !c.sampling {
		c.sampling, c.sampleFrom = true, now
	}
	c.sampleBytes += size
	if span := now - c.sampleFrom; span >= sampleSpan {
		c.rate = max(c.rate, float64(c.sampleBytes)/span.Seconds())
		c.sampleFrom, c.sampleBytes = now, 0
	}
}

func (c *controller) endRound(now time.Duration) {
	if c.roundFrom = now; c.rate >= growth*c.grownTo {
		c.grownTo, c.flat = c.rate, 0
	} else if c.flat++; c.flat == flatRounds {
		c.phase = drain
	}
}

// Lost frees the packet's room in the window, and changes nothing else.
func (c *controller) Lost(_, _ time.Duration, size int) { c.flying = max(c.flying-size, 0) }
