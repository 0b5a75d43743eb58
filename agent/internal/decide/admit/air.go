package admit

import (
	"cmp"
	"math"
	"slices"
	"time"
)

const (
	// objectOverhead is what an object's Data Header and polls take on the air, in bytes.
	objectOverhead = 250
	// pressureMemory is how long a link counts as overloaded after it last was.
	pressureMemory = 5 * time.Second
)

// Link is what a path can carry, as far as is known.
type Link struct {
	SymbolSize int
	Interval   time.Duration // the time that one symbol occupies it
	Loss       float64       // the share of symbols lost
	Burst      float64       // the mean run of losses
	RTT        time.Duration
	Delay      time.Duration // from sending a symbol now until it arrives
}

// Goodput is the rate, in bit/s, at which objects' own bytes arrive.
func (l *Link) Goodput() float64 {
	return 8 * float64(l.SymbolSize) * (1 - l.Loss) / l.Interval.Seconds()
}

// work returns the airtime that an object's last so many bytes are expected to
// take, and the standard deviation of that.
func (l *Link) work(bytes int64) (mean, deviation time.Duration) {
	if bytes == 0 {
		return 0, 0
	}
	symbols, each := float64(bytes+objectOverhead)/float64(l.SymbolSize), float64(l.Interval)/(1-l.Loss)
	return time.Duration(symbols * each), time.Duration(math.Sqrt(symbols*l.Loss*(2*l.Burst-1)) * each)
}

// Job is an object with a deadline.
type Job struct {
	Due     time.Duration
	Left    int64 // bytes that have neither arrived nor are on their way
	Started bool
	// Planned is the verdict: the job is one of those that can all be on time.
	Planned bool

	judged     bool // it has been planned before
	work, cost time.Duration
}

// Air plans the use of one link. The zero value is ready for use.
type Air struct {
	pressedUntil time.Duration
	kept         []*Job // by rising cost
}

// Plan marks the most jobs that can all be on time if they go by earliest deadline,
// which is the order that jobs must be in. It returns when to plan again.
//
// This is Moore and Hodgson's rule: take the jobs in that order, and whenever one
// would be late, leave out the longest so far. It is bent in three ways, since the
// link is random. A job with little time to spare counts as longer, so one that is
// sure takes its place. A job that has started gets the benefit of the doubt. And if
// nothing fits, the likeliest job is kept all the same, for the link may recover.
func (a *Air) Plan(now time.Duration, link Link, jobs []*Job) (again time.Duration) {
	a.kept = a.kept[:0]
	var queued, bestSlack time.Duration
	var best *Job
	pressed, again := now < a.pressedUntil, 250*time.Millisecond
	for _, j := range jobs {
		work, deviation := link.work(j.Left)
		if j.work, j.Planned = work, work == 0; j.Planned {
			continue // all of it is on its way
		}
		again = min(again, work/2)
		margin := link.RTT*3/2 + 2*deviation + 1 // time to hear of a loss and repair it
		doubt := deviation
		if j.Started {
			doubt = 3 * deviation
		}
		alone := j.Due - now - link.Delay - work + doubt
		if best == nil || alone > bestSlack {
			best, bestSlack = j, alone
		}
		slack := alone - queued
		// Under lasting overload there is always another object, so a new one is not
		// taken on a hope, unless the link might go idle without it.
		if pressed && !j.judged && queued >= work {
			slack -= doubt + margin
		}
		j.judged = true
		if slack < 0 {
			a.pressedUntil = now + pressureMemory
			last := len(a.kept) - 1
			if last < 0 || a.kept[last].work < -slack || a.kept[last].cost <= j.costAt(alone-doubt-queued+work, margin) {
				continue
			}
			a.kept[last].Planned, queued, a.kept = false, queued-a.kept[last].work, a.kept[:last]
		}
		j.Planned, j.cost = true, j.costAt(alone-doubt-queued, margin)
		at, _ := slices.BinarySearchFunc(a.kept, j.cost+1, func(k *Job, cost time.Duration) int { return cmp.Compare(k.cost, cost) })
		a.kept, queued = slices.Insert(a.kept, at, j), queued+work
	}
	if queued == 0 && best != nil {
		best.Planned = true
	}
	clear(a.kept)
	return now + max(again, 5*time.Millisecond)
}

// costAt is the job's work, and up to as much again for the risk that it is wasted.
func (j *Job) costAt(slack, margin time.Duration) time.Duration {
	if j.Started {
		return j.work
	}
	return time.Duration(float64(j.work) * (2 - min(max(float64(slack)/float64(margin), 0), 1)))
}
