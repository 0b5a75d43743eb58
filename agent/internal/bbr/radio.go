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

	probeGain    = 1.25 // while there is no queue
	searchGain   = 2    // once there has been none for searchRounds round trips
	searchRounds = 3
	leastGain    = 0.5
	drainGain    = 0.1 // while the least round-trip time is being measured again

	peakLife = 10 * time.Second
)

// Radio is a BBR-style controller for links whose loss is not congestion. Like
// BBR it paces at a measured bottleneck rate and bounds the bytes in flight by
// the least round-trip time. Unlike BBR it sets its pacing gain from the queue
// that it sees, and keeps its rate from one short message to the next.
type Radio struct {
	rate     float64 // this flow's share of the bottleneck, in bytes a second
	measured time.Duration
	peak     float64
	peakAt   time.Duration
	rtt      rttFilter
	queue    time.Duration // queueing in the latest samples
	previous time.Duration // queueing in the one before the latest
	sampler  sampler
	goodput  goodput

	inFlight   int
	next       time.Duration // the pacer's time for the next packet
	drained    time.Duration // when the bottleneck should have passed all that was sent
	lastGap    time.Duration // when the latest flight began
	unqueued   time.Duration // busy time since a queue was last seen
	drainUntil time.Duration // zero unless the queue is being drained
	drainLeast time.Duration
}

// NewRadio starts a controller at rate, in bytes a second, with the handshake's
// round-trip time.
func NewRadio(now time.Duration, rate float64, rtt time.Duration) *Radio {
	return &Radio{
		rate: rate, measured: now - time.Hour, next: now - time.Second,
		rtt: rttFilter{least: rtt, leastAt: now, smoothed: rtt, latest: rtt},
	}
}

// Estimate is a controller's view of the path.
type Estimate struct {
	Rate        float64 // bytes a second on the link
	Measured    bool    // Rate was seen at a busy bottleneck within the last two seconds
	MinRTT, RTT time.Duration
	Jitter      time.Duration
	Backlog     time.Duration // how long a packet sent now would queue
}

// Estimate returns the controller's view of the path.
func (r *Radio) Estimate(now time.Duration) Estimate {
	return Estimate{
		Rate: r.rate, Measured: now-r.measured < 2*time.Second,
		MinRTT: r.rtt.least, RTT: r.rtt.smoothed, Jitter: r.rtt.jitter, Backlog: max(r.drained-now, 0),
	}
}

// NextSend implements Controller.
func (r *Radio) NextSend() time.Duration {
	if r.windowFull() {
		return Never
	}
	return r.next
}

func (r *Radio) windowFull() bool {
	span := r.rtt.least*5/4 + r.target() + silenceAllowance
	return float64(r.inFlight) >= min(r.rate*span.Seconds()+8*fullPacket, maxWindow)
}

func (r *Radio) target() time.Duration {
	scale := math.Sqrt(targetRate / r.rate)
	return time.Duration(float64(targetQueue) * min(max(scale, 0.7), 10))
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
	p.afterGap = p.afterGap || r.drainUntil != 0
	r.inFlight += p.Size
	r.next = max(r.next, now-burstSlack) + airtime(p.Size, r.rate*r.gain())
	r.drained = max(r.drained, now) + airtime(p.Size, r.rate)
}

// resume starts a flight after a pause. The queue that the last flight saw is
// gone, and so, most likely, is whoever shared the link with it.
func (r *Radio) resume(now time.Duration) {
	r.queue, r.previous = 0, 0
	if now-r.peakAt < peakLife && r.peak > r.rate {
		r.rate = math.Sqrt(r.rate * r.peak)
	}
}

// gain scales the pacing rate so that the queue settles at its target.
func (r *Radio) gain() float64 {
	target := r.target()
	switch {
	case r.drainUntil != 0:
		return drainGain
	case r.queue >= target/2:
		// Feedback is a round trip old, so a faster correction would oscillate.
		settle := 2*r.rtt.least + 2*target
		return max(1+float64(target-r.queue)/float64(settle), leastGain)
	case r.unqueued > searchRounds*r.rtt.smoothed+10*time.Millisecond:
		return searchGain
	}
	return probeGain
}

// Acked implements Controller.
func (r *Radio) Acked(now time.Duration, p *Packet, rtt time.Duration) {
	r.release(now, p)
	var queue time.Duration
	if rtt > 0 {
		queue = r.observeRTT(now, p, rtt)
	}
	if sample, ok := r.sampler.acked(p, rtt, queue); ok {
		r.observeRate(now, sample)
	}
	r.limitByGoodput(p, true)
}

// Lost implements Controller.
func (r *Radio) Lost(now time.Duration, p *Packet) {
	r.release(now, p)
	r.sampler.lost()
	r.limitByGoodput(p, false)
}

func (r *Radio) release(now time.Duration, p *Packet) {
	if r.windowFull() {
		r.next = max(r.next, now) // waiting for the window is not a gap
	}
	r.inFlight -= p.Size
}

// observeRTT returns the queueing that p met.
func (r *Radio) observeRTT(now time.Duration, p *Packet, rtt time.Duration) time.Duration {
	own := airtime(p.Size, r.rate)
	r.rtt.sample(now, rtt, min(own, r.target()/2)+time.Millisecond)
	r.refreshMinRTT(now, rtt)
	queue := max(rtt-r.rtt.least-min(own, r.target()), 0)
	r.queue, r.previous = min(queue, r.previous), queue
	if p.Sent >= r.lastGap {
		r.drained = p.Sent + queue + airtime(p.Size+r.inFlight, r.rate)
	}
	return queue
}

// refreshMinRTT empties the queue when the floor has not been seen for a while,
// as BBR's ProbeRTT does. Every flow that sees the floor then restarts its own
// timer, so flows that share a bottleneck come to do this together.
func (r *Radio) refreshMinRTT(now, rtt time.Duration) {
	switch {
	case !r.rtt.stale(now):
		r.drainUntil = 0
	case r.drainUntil == 0:
		r.drainUntil, r.drainLeast = now+2*r.rtt.smoothed+100*time.Millisecond, rtt
	default:
		r.drainLeast = min(r.drainLeast, rtt)
		if now >= r.drainUntil {
			r.rtt.least, r.rtt.leastAt, r.drainUntil = r.drainLeast, now, 0
		}
	}
}

func (r *Radio) observeRate(now time.Duration, s rateSample) {
	if s.queue < r.target()/2 {
		// The bottleneck had time to spare, so this is only a lower bound.
		r.rate = max(r.rate, float64(s.bytes)/max(s.arriving, s.sending).Seconds())
		r.unqueued += s.arriving
	} else {
		span := max(r.rtt.least/2, 15*time.Millisecond)
		weight := float64(s.arriving) / float64(s.arriving+span)
		r.rate = max(r.rate+weight*(float64(s.bytes)/s.arriving.Seconds()-r.rate), minRate)
		r.unqueued, r.measured = 0, now
	}
	if r.rate >= r.peak || now-r.peakAt > peakLife {
		r.peak, r.peakAt = r.rate, now
	}
}

func (r *Radio) limitByGoodput(p *Packet, arrived bool) {
	if limit, ok := r.goodput.add(p, arrived); ok && limit < r.rate {
		r.rate = max(limit, r.rate/2, minRate)
		r.peak, r.unqueued = r.rate, 0
	}
}
