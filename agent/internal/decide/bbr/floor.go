package bbr

import "time"

const (
	// floorLife is how long the floor is trusted without being seen again, and
	// doubtedLife how long while it is in doubt.
	floorLife   = 5 * time.Second
	doubtedLife = time.Second
	// maxFailedDrains is how many drains must miss the floor before it is raised.
	// One is not enough: a flow with a small share cannot empty the queue alone.
	maxFailedDrains = 3
	// shortDrain is how long a drain must have run before its samples can end it.
	shortDrain = 15 * time.Millisecond
)

// least holds the least round-trip times. Large packets have their own, since on
// a slow link their airtime would pass for queueing.
type least struct{ all, large time.Duration }

var unknown = least{Never, Never}

func (l *least) lower(rtt time.Duration, large bool) {
	l.all = min(l.all, rtt)
	if large {
		l.large = min(l.large, rtt)
	}
}

// floor is the round-trip time of an empty path. When it has not been seen for a
// while, the flow drains its queue, as in BBR's ProbeRTT. Every flow that then
// sees the floor restarts its own timer, so those on one bottleneck come to
// drain together.
//
// A flow that joins a busy link takes the others' queue for part of the path,
// and would crowd them out. So a floor is in doubt until a drain fails to lower it,
// and a flow whose floor falls joins the drain that made it fall.
type floor struct {
	least
	seenAt   time.Duration
	seenRate float64 // the flow's rate at that time
	suspect  bool    // it fell, so this flow has been taking more than its share
	trusted  bool
	recent   least // since it was last seen, or a drain began

	proofFrom  time.Duration // packets sent after this show the drain's effect
	emptyAt    time.Duration // when the queue should be empty
	drainUntil time.Duration // zero unless draining
	lowered    bool          // by this drain
	failed     int           // drains in a row that did not reach it
}

func (f *floor) draining() bool { return f.drainUntil != 0 }

func (f *floor) stale(now time.Duration) bool {
	return now-f.seenAt > floorLife || !f.trusted && now-f.seenAt > doubtedLife
}

// sample takes a packet's round-trip time, and returns how long it queued. Up to noise counts as not at all.
func (f *floor) sample(now, rtt time.Duration, size int, rate float64, noise time.Duration) (queue time.Duration) {
	large := size > fullPacket/2
	first := f.large == Never
	falling := large && rtt < f.large-noise
	f.lower(rtt, large)
	f.recent.lower(rtt, large)
	if queue = rtt - f.all; large {
		queue = rtt - min(f.large, f.all+airtime(size, rate))
	}
	f.suspect = f.suspect || falling && !f.draining() && !first
	switch {
	case falling && f.draining():
		f.lowered = true
	case queue <= noise && f.draining():
		if now-rtt > f.proofFrom {
			f.trusted = !f.lowered
			f.restart(now, rate)
		}
	case queue <= noise:
		if f.trusted = f.trusted && !falling; f.trusted {
			f.restart(now, rate)
		}
	case f.draining() && now >= f.drainUntil:
		if f.trusted = false; f.lowered || f.failed+1 >= maxFailedDrains {
			f.accept(now, rate)
		} else {
			f.seenAt, f.drainUntil = now, 0
			f.failed++
		}
	case rate < f.seenRate/2:
		f.trusted = false // a longer path would look just like this
	}
	return queue
}

// drain starts a drain, which lasts for at least hold.
func (f *floor) drain(now, rtt, hold, queue time.Duration) {
	if f.emptyAt = now + hold + 2*queue; !f.trusted || f.suspect {
		f.emptyAt = Never // the queue may be longer than it seems
	}
	f.proofFrom, f.drainUntil, f.recent, f.suspect = now+hold, now+hold+2*rtt+100*time.Millisecond, unknown, false
}

// resume notes the end of a pause. Pauses empty the queue as a drain would, so
// if the floor has not shown in them, the path has become longer.
func (f *floor) resume(now time.Duration, rate float64) {
	if f.drainUntil, f.suspect = 0, false; f.stale(now) {
		f.accept(now, rate)
	}
}

func (f *floor) accept(now time.Duration, rate float64) {
	if f.recent != unknown {
		f.least = f.recent
	}
	f.restart(now, rate)
}

func (f *floor) restart(now time.Duration, rate float64) {
	*f = floor{least: f.least, seenAt: now, seenRate: rate, trusted: f.trusted, suspect: f.suspect, recent: unknown}
}
