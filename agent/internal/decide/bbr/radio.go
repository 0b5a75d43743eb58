package bbr

import (
	"math"
	"time"
)

const (
	fullPacket = 1500 // bytes

	minRate    = 4 * fullPacket // bytes a second
	maxWindow  = 2048 * fullPacket
	burstSlack = 2 * time.Millisecond // how much a late timer may catch up at once

	// silenceAllowance is how long the window keeps the link busy while no
	// acknowledgement comes. It has to outlast an ordinary fade.
	silenceAllowance = 50 * time.Millisecond

	// The queue that one flow aims to keep is targetQueue at targetRate. It grows
	// as the flow's rate falls, so that on a shared bottleneck slower flows push
	// harder than faster ones, until all are level.
	targetQueue = 6 * time.Millisecond
	targetRate  = 1.25e6 // bytes a second

	// The gains at the start of a flight, or after so many rounds without a queue.
	probeGain, probeRounds   = 1.25, 3
	searchGain, searchRounds = 2, 5
	leastGain                = 0.5
	// A drain sends at drainGain until the queue should be empty, and then at drainedGain until that shows.
	drainGain, drainedGain = 0.1, 0.85
	// startGain is BBR's, for a link whose rate has never been measured.
	startGain = 2.77

	// drainPatience is how long a routine drain gives way to urgent traffic.
	drainPatience = 3 * time.Second

	peakLife = 10 * time.Second
)

// Radio is a BBR-style controller for links whose loss is not congestion. Like
// BBR it paces at a measured bottleneck rate and bounds the bytes in flight by
// the least round-trip time. Unlike BBR it sets its pacing gain from the queue
// that it sees, and keeps its rate from one short part to the next.
// radio_loss.go has the cases in which it does heed loss, and radio_rough.go those
// in which it does not heed delay.
type Radio struct {
	rate         float64       // this flow's share of the bottleneck, in bytes a second
	measured     time.Duration // when a busy bottleneck last showed it
	everMeasured bool
	peak         float64
	peakAt       time.Duration
	sampler      sampler
	rtt          rttFilter
	floor        floor
	oneHop       bool          // the floor has been below leastHorizon
	queue, prior time.Duration // the lesser queueing of the last two samples, and that of the last
	unqueued     int           // rounds since a queue was last seen
	round        round
	arrivals     arrivals
	window       window
	rival        rival
	losses

	urgent   bool
	inFlight int
	next     time.Duration // the pacer's time for the next packet
	drained  time.Duration // when the bottleneck should have passed all that was sent
	lastGap  time.Duration // when the latest gap in sending ended
	resumed  time.Duration // when the latest flight began, after a gap of a round trip
}

// NewRadio starts a controller at rate, in bytes a second, with the handshake's
// round-trip time.
func NewRadio(now time.Duration, rate float64, rtt time.Duration) *Radio {
	return &Radio{
		rate: rate, unqueued: probeRounds, measured: now - time.Hour, next: now - time.Hour,
		losses: losses{longRun: rareLoss}, round: round{leastQueue: Never}, window: window{gain: mostWindowGain, ceiling: mostWindowGain, urgentAt: now - time.Hour},
		rtt: rttFilter{smoothed: rtt, latest: rtt}, floor: floor{least: least{rtt, Never}, seenAt: now, recent: unknown},
	}
}

// Estimate is a controller's view of the path.
type Estimate struct {
	Rate        float64 // bytes a second on the link
	Peak        float64 // the highest Rate of late
	Measured    bool    // Rate was seen at a busy bottleneck within the last two seconds
	MinRTT, RTT time.Duration
	Jitter      time.Duration
	Scatter     time.Duration // the variance of the time that a transfer takes, over that time
	Backlog     time.Duration // how long a packet sent now would queue
}

// Estimate returns the controller's view of the path.
func (r *Radio) Estimate(now time.Duration) Estimate {
	return Estimate{
		Rate: r.rate, Peak: max(r.rate, r.peak), Measured: now-r.measured < 2*time.Second,
		MinRTT: r.floor.all, RTT: r.rtt.smoothed, Jitter: r.rtt.jitter, Scatter: r.arrivals.scatter(), Backlog: max(r.drained-now, 0),
	}
}

// SetUrgent says whether some of what is being sent has a deadline.
func (r *Radio) SetUrgent(now time.Duration, urgent bool) {
	r.urgent = urgent
	if urgent && r.floor.draining() && r.floor.trusted && !r.floor.lowered && now-r.floor.seenAt < floorLife+drainPatience && r.lasting < suspectLoss {
		r.floor.drainUntil, r.next = 0, min(r.next, now)
	}
}

// NextSend implements Controller.
func (r *Radio) NextSend() time.Duration { return r.NextSendAfter(-Never/2, 0) }

// NextSendAfter is NextSend once so many more bytes have been sent now.
func (r *Radio) NextSendAfter(now time.Duration, bytes int) time.Duration {
	next := Never
	if r.windowHolds(r.inFlight + bytes) {
		next = max(r.next, now-burstSlack) + airtime(bytes, r.rate*r.gain())
	}
	if size := r.windowSize(); r.inFlight+bytes < size {
		next = min(next, max(r.window.next, now-burstSlack)+r.windowPace(bytes, size))
	}
	return next
}

// Rate is the latest measured, in bytes a second.
func (r *Radio) Rate() float64 { return r.rate }

func (r *Radio) windowHolds(bytes int) bool {
	span := r.floor.all*5/4 + r.target() + silenceAllowance
	return float64(bytes) < min(r.rate*span.Seconds()+8*fullPacket, maxWindow)
}

func (r *Radio) target() time.Duration {
	scale := max(math.Sqrt(targetRate/r.rate), 0.7) * r.rival.boost() * (1 - r.relief)
	// However long others make the queue, a flow may keep one packet in it.
	return max(time.Duration(float64(targetQueue)*scale), airtime(fullPacket, r.rate))
}

// Sent implements Controller.
func (r *Radio) Sent(p *Packet) {
	now := p.Sent
	if idle := now - r.next; idle > 2*burstSlack {
		p.afterGap, r.lastGap = true, now
		if idle > r.rtt.smoothed {
			r.resume(now)
		}
	}
	p.afterGap = p.afterGap || r.floor.draining()
	r.spendWindow(p)
	r.inFlight += p.Size
	r.next = max(r.next, now-burstSlack) + airtime(p.Size, r.rate*r.gain())
	r.drained = max(r.drained, now) + airtime(p.Size, r.rate)
}

// resume starts a flight after a pause. The queue that the last flight saw is
// gone, and so, most likely, is whoever shared the link with it.
func (r *Radio) resume(now time.Duration) {
	r.resumed, r.queue, r.prior, r.belowTarget = now, 0, 0, 0
	r.unqueued = max(r.unqueued, probeRounds)
	r.floor.resume(now, r.rate)
	if now-r.peakAt < peakLife && r.peak > r.rate {
		r.rate = math.Sqrt(r.rate * r.peak)
	}
}

// gain scales the pacing rate so that the queue settles at its target.
func (r *Radio) gain() float64 {
	target := r.target()
	switch {
	case r.floor.draining() && r.next >= r.floor.emptyAt:
		return drainedGain
	case r.floor.draining():
		return min(max(drainGain, 5*minRate/r.rate), 1) // a slow flow must still see the result
	case r.shallow():
		return min(1+shallowProbe*float64(target)/float64(targetQueue), probeGain)
	case r.queue >= target/2 || r.unqueued < probeRounds:
		// Feedback is a round trip old, so a faster correction would oscillate.
		settle := r.floor.all + 2*target
		return max(1+float64(target-r.queue)/float64(settle), leastGain)
	case r.unqueued > probeRounds && !r.everMeasured:
		return startGain
	case r.unqueued < searchRounds:
		return probeGain
	}
	return searchGain
}

// Acked implements Controller.
func (r *Radio) Acked(now time.Duration, p *Packet, rtt time.Duration) {
	r.settle(now, p, true)
	r.arrivals.count(now, p.Size, r.horizon())
	var queue time.Duration
	if rtt > 0 {
		queue = r.observeRTT(now, p, rtt)
		r.round.leastQueue = min(r.round.leastQueue, queue)
	}
	if p.afterGap && r.arrivals.roughness > 0 && r.resumed == p.Sent {
		r.sampler.anchor(p, r.floor.all)
	} else if p.afterGap {
		r.sampler.interrupt()
	}
	if sample, ok := r.sampler.acked(p, rtt, queue); ok {
		r.arrivals.sample(sample, r.rate)
		r.observeRate(now, sample)
	}
	if rtt > 0 && r.round.over(p) {
		r.unqueued++
		r.heedLoss(now)
		r.steerWindow(now)
		r.watchRival(now)
		r.heedMarks()
		r.round = round{began: now, leastQueue: Never}
	}
}

// Lost implements Controller.
func (r *Radio) Lost(now time.Duration, p *Packet) {
	r.settle(now, p, false)
	r.sampler.interrupt()
}

func (r *Radio) settle(now time.Duration, p *Packet, arrived bool) {
	if !r.windowHolds(r.inFlight) {
		r.next = max(r.next, now) // waiting for the window is not a gap
	}
	r.inFlight -= p.Size
	r.round.add(p, arrived)
	r.count(arrived)
}

// observeRTT returns the queueing that p met.
func (r *Radio) observeRTT(now time.Duration, p *Packet, rtt time.Duration) time.Duration {
	r.rtt.sample(rtt)
	before := r.floor.all
	noise := r.arrivals.noise()
	if r.floor.draining() { // where delivery is bunched, it takes luck to meet the floor itself
		noise = max(noise, min(r.rtt.jitter, 3*standingQueue))
	}
	queue := r.floor.sample(now, rtt, p.Size, r.rate, standingQueue+noise)
	r.oneHop = r.oneHop || r.floor.all < leastHorizon
	if airtime(fullPacket, r.rate) > 4*time.Millisecond {
		r.prior = queue // a slow flow's samples are too far apart to wait for a second
	}
	r.queue, r.prior = min(queue, r.prior), queue
	r.queues = r.queue > standingQueue || r.queues && r.floor.all <= before
	if r.queue >= r.target()*7/8 {
		r.belowTarget = 0
	}
	if p.Sent >= r.lastGap {
		r.drained = p.Sent + queue + airtime(p.Size+r.inFlight, r.rate)
	}
	switch flight := now - r.resumed; {
	case flight < doubtedLife/2: // a short flight has no time to spare
	case r.testDue(now):
		r.floor.drain(now, r.rtt.smoothed, testDrain, r.queue)
		r.scheduleTest(now)
	case r.floor.draining():
	case r.arrivals.roughness > 0.5 && now-r.floor.seenAt < roughFloorLife:
	case r.urgent && r.floor.trusted && now-r.floor.seenAt < floorLife+drainPatience:
	case r.floor.suspect || r.floor.stale(now) && flight > doubtedLife:
		r.floor.drain(now, r.rtt.smoothed, shortDrain, r.queue)
	}
	return queue
}

func (r *Radio) observeRate(now time.Duration, s rateSample) {
	arrivals := float64(s.bytes) / s.arriving.Seconds()
	switch {
	case r.congested(): // the stretches without loss are just the lucky ones
	case s.queue >= r.target()/2 || r.arrivals.roughness > 0 && s.arriving > s.sending+r.target()/2:
		r.follow(now, arrivals, s.arriving)
	default: // the bottleneck had time to spare, so this is only a lower bound
		r.rate += (1 - r.arrivals.roughness*0.9) * max(min(arrivals, float64(s.bytes)/s.sending.Seconds())-r.rate, 0)
	}
	if r.rate >= r.peak || now-r.peakAt > peakLife {
		r.peak, r.peakAt = r.rate, now
	}
}

// follow moves the rate towards one seen at a busy bottleneck for a while.
func (r *Radio) follow(now time.Duration, rate float64, while time.Duration) {
	smoothing := max(r.floor.all/2, 15*time.Millisecond) + time.Duration(r.arrivals.roughness*float64(roughSmoothing))
	if r.arrivals.roughness > 0 {
		while = min(while, longestStall)
	}
	r.rate = max(r.rate+float64(while)/float64(while+smoothing)*(rate-r.rate), minRate)
	r.unqueued, r.measured, r.everMeasured = 0, now, true
}
