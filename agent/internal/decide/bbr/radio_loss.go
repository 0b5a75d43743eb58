package bbr

import "time"

// Radio takes a queue as its sign of congestion. That fails where the buffer is
// too shallow to show one, or was already full when the flow measured its floor.
// Loss is then the only sign, and these are the rules for heeding it.
const (
	// A buffer counts as shallow after shallowRounds, and is tried again after shallowRetry.
	shallowRounds, shallowRetry = 10, 200
	shallowProbe                = 0.04

	// Above suspectLoss the flow drains for testDrain, to see whether its floor falls. It does so again
	// each testInterval while the loss stays above stillSuspect. Only flows that drain together can
	// empty their queue, so those later tests fall on the same beat of the wall clock at every node.
	suspectLoss, stillSuspect = 0.42, 0.3
	testDrain                 = 150 * time.Millisecond
	testInterval              = 2 * time.Second

	// Above heavyLoss it slows down whatever the cause, as far as heavyRate.
	heavyLoss = 0.5
	heavyRate = 125_000 // bytes a second

	// Each round with an ECN mark scales the queue's target by markedCut, as far as leastMarked.
	markedCut, leastMarked = 0.7, 0.2

	lastingMemory, longMemory = 128, 1024 // packets
	// longestRun is the longest run of losses that counts. An overfull queue
	// drops a few packets at a time; the radio drops long runs.
	longestRun = 8
)

type losses struct {
	recent  float64 // share lost in the latest rounds without a gap
	lasting float64 // share lost over lastingMemory
	longRun float64 // and over longMemory
	run     int
	testAt  time.Duration // the beat for the next test
	beat    time.Duration // how far the wall clock is past a beat at time zero

	relief float64 // the share of the queue's target that marks have taken away

	belowTarget int  // rounds of this flight since the queue last neared its target
	queues      bool // a queue has been seen above the present floor
}

func (l *losses) count(arrived bool) {
	if l.longRun -= l.longRun / longMemory; !arrived {
		l.longRun += 1.0 / longMemory
	}
	if l.run++; arrived {
		l.run, l.lasting = 0, l.lasting-l.lasting/lastingMemory
	} else if l.run <= longestRun {
		l.lasting += (1 - l.lasting) / lastingMemory
	}
}

// SetEpoch tells the wall clock at time zero. Nodes whose clocks disagree only lose the gain of testing together.
func (r *Radio) SetEpoch(epoch time.Time) { r.beat = epoch.Sub(epoch.Truncate(testInterval)) }

func (l *losses) testDue(now time.Duration) bool {
	return now >= l.testAt && (l.lasting > suspectLoss || l.testAt > 0 && now < l.testAt+testDrain && l.lasting > stillSuspect)
}

func (l *losses) scheduleTest(now time.Duration) {
	l.testAt = (now + l.beat + testInterval/3).Truncate(testInterval) + testInterval - l.beat
}

// shallow reports that the queue will not grow to its target however hard the
// flow pushes, and that packets are lost instead.
func (l *losses) shallow() bool { return l.belowTarget >= shallowRounds && l.recent > 0.02 }

// congested reports that loss is to be taken as congestion: the buffer is
// shallow, and either holds something or, like a policer, never does.
func (r *Radio) congested() bool { return r.shallow() && (r.queue > standingQueue || !r.queues) }

// Marked records that the bottleneck has marked a packet by ECN. Unlike loss, that is always congestion.
func (r *Radio) Marked() { r.round.marked = true }

// heedMarks runs at the end of each round. Marks that go on when the flow keeps
// hardly any queue come from others' packets, and then it gives up rate as well.
func (r *Radio) heedMarks() {
	if !r.round.marked {
		r.relief = max(r.relief-0.01, 0)
		return
	}
	if r.relief >= 1-leastMarked {
		r.rate = max(r.rate*0.85, minRate)
	}
	r.relief = min(1-(1-r.relief)*markedCut, 1-leastMarked)
	r.rival.evidence, r.unqueued = 0, 0
}

// heedLoss runs at the end of each round.
func (r *Radio) heedLoss(now time.Duration) {
	lost := float64(r.round.lost) / float64(r.round.packets)
	if r.lasting > heavyLoss && r.rate > heavyRate {
		if r.rate *= min(max(1.6*(1-lost), 0.4), 1); lost > heavyLoss {
			r.rate = min(r.rate, 2*r.round.goodput(now)) // flows that start together are each many times too fast
		}
		r.rate = max(r.rate, heavyRate)
		r.peak, r.unqueued = r.rate, 0
	}
	if r.round.broken {
		return
	}
	r.recent += (lost - r.recent) / 3
	if r.belowTarget = (r.belowTarget + 1) % shallowRetry; r.belowTarget == shallowRounds {
		r.floor.trusted = false
	}
	if goodput := r.round.goodput(now); r.congested() {
		r.follow(now, goodput, now-r.round.began)
	} else if r.queue > 2*r.target() {
		r.rate = max(min(r.rate, 2*goodput), minRate) // heavy loss leaves the sampler blind
	}
}
