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
	// A job is sure if it has time for repairRounds round trips, and for a loss that is spareDeviations above the mean.
	repairRounds, spareDeviations = 5, 2
	// pressureMemory is how long a link counts as overloaded after it last was.
	pressureMemory = 5 * time.Second
)

// Link is what a path can carry, as far as is known.
type Link struct {
	SymbolSize int
	Interval   time.Duration // the time that one symbol occupies it
	Loss       float64       // the share of symbols lost
	Burst      float64       // the mean run of losses
	Scatter    time.Duration // the variance of a transfer's time that is not from loss, over that time
	RTT        time.Duration
	Delay      time.Duration // from sending a symbol now until it arrives
}

// Goodput is the rate, in bit/s, at which objects' own bytes arrive.
func (l *Link) Goodput() float64 {
	return 8 * float64(l.SymbolSize) * (1 - l.Loss) / l.Interval.Seconds()
}

// Beside returns the two links taken as one. Each counts by its share of what arrives.
func (l *Link) Beside(other Link) Link {
	a, b := (1-l.Loss)/float64(l.Interval), (1-other.Loss)/float64(other.Interval)
	mean := func(x, y time.Duration) time.Duration { return time.Duration((a*float64(x) + b*float64(y)) / (a + b)) }
	rate := 1/float64(l.Interval) + 1/float64(other.Interval)
	return Link{
		SymbolSize: min(l.SymbolSize, other.SymbolSize), Interval: time.Duration(1 / rate), Loss: max(1-(a+b)/rate, 0), Burst: max(l.Burst, other.Burst),
		Scatter: mean(l.Scatter, other.Scatter), RTT: mean(l.RTT, other.RTT), Delay: mean(l.Delay, other.Delay),
	}
}

// airtime is how long it takes on average for so many symbols to arrive.
func (l *Link) airtime(symbols float64) time.Duration {
	return time.Duration(symbols * float64(l.Interval) / (1 - l.Loss))
}

// deviation is the standard deviation of that, from loss.
func (l *Link) deviation(symbols float64) time.Duration {
	return l.airtime(math.Sqrt(symbols * l.Loss * (2*l.Burst - 1)))
}

// spread is the standard deviation from all causes.
func (l *Link) spread(symbols float64) time.Duration {
	return time.Duration(math.Hypot(float64(l.deviation(symbols)), math.Sqrt(float64(l.Scatter)*float64(l.airtime(symbols)))))
}

// Job is an object with a deadline.
type Job struct {
	Link    Link // to its peer
	Due     time.Duration
	Left    int64 // bytes that have neither arrived nor are on their way
	Flying  int64 // bytes on their way
	Started bool
	// Others is how many more peers it reaches than one, as a broadcast does.
	Others int
	// Planned is the verdict: the job is one of those that can all be on time.
	Planned bool

	judged     bool // it has been planned before
	work, cost time.Duration
}

// Air plans the use of one bottleneck. The zero value is ready for use.
type Air struct {
	pressedUntil time.Duration
	gap, cameAt  time.Duration // the usual time between new jobs, and when the latest came
	kept         []*Job        // by rising cost
}

// Plan marks the most jobs that can all be on time if they go by earliest deadline,
// which is the order that jobs must be in. It returns when to plan again.
//
// This is Moore and Hodgson's rule: take the jobs in that order, and whenever one
// would be late, leave out the longest so far. It is bent in three ways, since the
// link is random. A job with little time to spare counts as longer, so one that is
// sure takes its place. A job that has started gets the benefit of the doubt. And if
// nothing fits, the likeliest job is kept all the same, for the link may recover.
func (a *Air) Plan(now time.Duration, jobs []*Job) (again time.Duration) {
	a.kept = a.kept[:0]
	var queued, bestSlack time.Duration
	var best *Job
	pressed, busy, again := now < a.pressedUntil, false, 250*time.Millisecond
	for _, j := range jobs {
		link := &j.Link
		left, flying := float64(j.Left)/float64(link.SymbolSize), float64(j.Flying)/float64(link.SymbolSize)
		if !j.Started {
			left += objectOverhead / float64(link.SymbolSize)
		}
		mean, deviation := link.airtime(left+flying*link.Loss), link.spread(left+flying)
		alone := j.Due - now - link.Delay - mean
		// What is sent in the last round trip cannot be repaired on news, so spare symbols go with it.
		blind := min(float64(link.RTT-max(alone-queued, 0))/float64(link.Interval), left+flying)
		j.work = mean + min(spareDeviations*link.deviation(max(blind, 0)), max(alone-queued, 0))
		if j.Planned = j.Left == 0; j.Planned { // all of it is on its way
			queued, busy = queued+j.work, busy || j.Flying > 0
			continue
		}
		again = min(again, mean/4)
		margin := repairRounds*link.RTT + spareDeviations*deviation + 1
		doubt := deviation
		switch {
		case j.Started:
			doubt = 3 * deviation
		case pressed && !j.judged && queued >= max(mean, link.RTT/2):
			doubt = -margin // there is always another object, and the link will not idle without this one
		case pressed:
			// The longer that the link would stand idle without it, the worse odds it may have.
			idle := float64(a.gap-queued-link.Delay+link.RTT/2) / float64(mean)
			doubt = time.Duration(float64(deviation) * min(max(3*idle-2, -1), 1))
		}
		if !j.judged {
			a.gap, a.cameAt = a.gap+(min(now-a.cameAt, pressureMemory)-a.gap)/4, now
		}
		if j.judged = true; best == nil || alone+max(doubt, deviation) > bestSlack {
			best, bestSlack = j, alone+max(doubt, deviation)
		}
		if slack := alone - queued + doubt; slack < 0 {
			if alone >= 0 && queued > 0 || busy {
				a.pressedUntil = now + pressureMemory
			}
			last := len(a.kept) - 1
			if last < 0 || a.kept[last].work < -slack || a.kept[last].cost <= j.costAt(mean, alone-queued+mean, margin) {
				continue
			}
			a.kept[last].Planned, queued, a.kept = false, queued-a.kept[last].work, a.kept[:last]
		}
		j.Planned, j.cost = true, j.costAt(mean, alone-queued, margin)
		at, _ := slices.BinarySearchFunc(a.kept, j.cost+1, func(k *Job, cost time.Duration) int { return cmp.Compare(k.cost, cost) })
		a.kept, queued = slices.Insert(a.kept, at, j), queued+j.work
	}
	if len(a.kept) == 0 && !busy && best != nil {
		best.Planned = true
	}
	clear(a.kept)
	return now + max(again, 5*time.Millisecond)
}

// costAt is the job's work for each peer, and up to as much again for the risk that it is wasted.
func (j *Job) costAt(work, slack, margin time.Duration) time.Duration {
	if work /= time.Duration(1 + j.Others); j.Started {
		return work
	}
	return time.Duration(float64(work) * (2 - min(max(2*float64(slack)/float64(margin), 0), 1)))
}
