package bbr

import "time"

// minRTTLife is how long a least round-trip time is trusted without being seen again.
const minRTTLife = 5 * time.Second

// rttFilter follows the round-trip time, and its floor.
type rttFilter struct {
	least    time.Duration
	leastAt  time.Duration // when a sample last came close to least
	smoothed time.Duration
	jitter   time.Duration // mean change from one sample to the next
	latest   time.Duration
}

// sample takes a round-trip time. One within slack of the floor confirms it.
func (f *rttFilter) sample(now, rtt, slack time.Duration) {
	if rtt <= f.least+slack {
		f.least, f.leastAt = min(f.least, rtt), now
	}
	f.smoothed += (rtt - f.smoothed) / 8
	f.jitter += ((rtt - f.latest).Abs() - f.jitter) / 16
	f.latest = rtt
}

func (f *rttFilter) stale(now time.Duration) bool { return now-f.leastAt > minRTTLife }
