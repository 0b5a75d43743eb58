package bbr

import "time"

// standingQueue is the least queueing that is not just noise.
const standingQueue = 1500 * time.Microsecond

// rttFilter smooths the round-trip time.
type rttFilter struct {
	smoothed time.Duration
	jitter   time.Duration // mean change from one sample to the next
	latest   time.Duration
}

func (f *rttFilter) sample(rtt time.Duration) {
	f.smoothed += (rtt - f.smoothed) / 8
	f.jitter += ((rtt - f.latest).Abs() - f.jitter) / 16
	f.latest = rtt
}
