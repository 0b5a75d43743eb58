package bbr

import (
	"math"
	"math/rand/v2"
	"time"
)

// The draft's constants.
const (
	startupPacingGain = 2.77
	drainPacingGain   = 0.5
	downPacingGain    = 0.9
	upPacingGain      = 1.25
	cwndGain          = 2
	probeRTTCwndGain  = 0.5
	pacingMargin      = 0.99

	lossThresh          = 0.02
	beta                = 0.7
	headroom            = 0.15
	startupFullLossRuns = 3

	initialCwnd = 10 * fullPacket
	minPipeCwnd = 4 * fullPacket

	minRTTFilterLen     = 10 * time.Second
	probeRTTInterval    = 5 * time.Second
	probeRTTDuration    = 200 * time.Millisecond
	extraAckedFilterLen = 10
)

var infinity = math.Inf(1)

type state int

const (
	startup state = iota
	drain
	probeDown
	probeCruise
	probeRefill
	probeUp
	probeRTT
)

func (s state) probesBandwidth() bool { return probeDown <= s && s <= probeUp }

func (s state) accelerates() bool { return s == startup || s == probeRefill || s == probeUp }

func (s state) pacingGain() float64 {
	return [...]float64{startupPacingGain, drainPacingGain, downPacingGain, 1, 1, upPacingGain, 1}[s]
}

// V2 is BBRv2, the controller that the paper names, as in
// draft-cardwell-iccrg-bbr-congestion-control-02 (March 2022). Volumes are in
// bytes, and rates in bytes a second. The draft's bw_hi is left out, since its
// pseudocode never lowers it from infinity, and so is its response to a
// retransmission timeout, which QUIC does not have.
type V2 struct {
	rng   *rand.Rand
	state state
	delivery
	model
	cycle

	cwnd, priorCwnd float64
	pacingRate      float64
	next            time.Duration
	idleRestart     bool

	// Loss recovery lasts until a packet sent during it is acknowledged.
	recovering    bool
	recoveryStart time.Duration
}

// NewV2 starts a controller with the handshake's round-trip time.
func NewV2(now, rtt time.Duration, rng *rand.Rand) *V2 {
	return &V2{
		rng: rng, cwnd: initialCwnd, pacingRate: startupPacingGain * initialCwnd / rtt.Seconds(), next: now,
		model: model{
			minRTT: rtt, minRTTAt: now, probeMinRTT: rtt, probeMinRTTAt: now, extraStart: now,
			bwLo: infinity, inflightLo: infinity, inflightHi: infinity,
		},
	}
}

// NextSend implements Controller.
func (b *V2) NextSend() time.Duration {
	if b.inFlight >= b.cwnd {
		return Never
	}
	return b.next
}

// Sent implements Controller.
func (b *V2) Sent(p *Packet) {
	now := p.Sent
	if now-b.next > 2*burstSlack && b.inFlight < b.cwnd {
		b.markAppLimited()
	}
	if b.inFlight == 0 && b.appLimitedUntil > 0 {
		b.idleRestart, b.extraStart = true, now
		if b.state.probesBandwidth() {
			b.setPacingRate(1)
		} else if b.state == probeRTT {
			b.checkProbeRTTDone(now)
		}
	}
	b.stamp(p)
	b.cwndLimited = b.cwndLimited || b.inFlight >= b.cwnd
	b.next = max(b.next, now-burstSlack) + airtime(p.Size, b.pacingRate)
}

// Acked implements Controller.
func (b *V2) Acked(now time.Duration, p *Packet, rtt time.Duration) {
	b.release(now, p)
	b.delivered += float64(p.Size)
	b.deliveredAt, b.firstSentAt = now, p.Sent
	b.newlyAcked += float64(p.Size)
	b.lastLost = false
	if rtt == 0 {
		return // the rest of this acknowledgement is still to come
	}
	s := b.sample(now, p, b.minRTT)
	b.updateModel(now, &s)
	if b.recovering && p.Sent > b.recoveryStart {
		b.recovering, b.cwnd = false, max(b.cwnd, b.priorCwnd)
	}
	b.setPacingRate(b.state.pacingGain())
	b.setCwnd()
	b.newlyAcked, b.newlyLost = 0, 0
}

// Lost implements Controller.
func (b *V2) Lost(now time.Duration, p *Packet) {
	b.release(now, p)
	size := float64(p.Size)
	b.lost += size
	b.newlyLost += size
	if !b.lastLost {
		b.lossRuns++
	}
	b.lastLost = true
	if !b.recovering && p.Sent > b.recoveryStart {
		b.saveCwnd()
		b.recovering, b.recoveryStart, b.cwnd = true, now, b.inFlight+fullPacket
	}
	if lost := b.lost - p.lost; b.probeSamples && lost > p.inFlight*lossThresh {
		// The volume in flight at which the losses crossed the threshold.
		before := p.inFlight - size
		b.inflightTooHigh(now, before+(lossThresh*before-(lost-size))/(1-lossThresh), p.appLimited)
	}
}

func (b *V2) release(now time.Duration, p *Packet) {
	if b.inFlight >= b.cwnd {
		b.next = max(b.next, now) // waiting for the window is not idling
	}
	b.inFlight -= float64(p.Size)
}

func (b *V2) saveCwnd() {
	if b.recovering || b.state == probeRTT {
		b.priorCwnd = max(b.priorCwnd, b.cwnd)
	} else {
		b.priorCwnd = b.cwnd
	}
}

func (b *V2) setPacingRate(gain float64) {
	if rate := gain * b.bw() * pacingMargin; b.filledPipe || rate > b.pacingRate {
		b.pacingRate = max(rate, minRate)
	}
}

// budget is the draft's BBRQuantizationBudget.
func (b *V2) budget(inflight float64) float64 {
	floor := float64(2 * fullPacket)
	if b.pacingRate < 1.2e6/8 {
		floor = fullPacket
	}
	quantum := max(min(b.pacingRate/1000, 64<<10), floor)
	inflight = max(inflight, 3*quantum, minPipeCwnd)
	if b.state == probeUp {
		inflight += 2 * fullPacket
	}
	return inflight
}

func (b *V2) probeRTTCwnd() float64 { return max(probeRTTCwndGain*b.bdp(b.bw()), minPipeCwnd) }

func (b *V2) setCwnd() {
	target := b.budget(cwndGain*b.bdp(b.bw()) + b.extraAcked())
	b.cwnd = max(b.cwnd-b.newlyLost, fullPacket)
	switch {
	case b.recovering: // packet conservation
		b.cwnd = max(b.cwnd, b.inFlight+b.newlyAcked)
	case b.filledPipe:
		b.cwnd = max(min(b.cwnd+b.newlyAcked, target), minPipeCwnd)
	case b.cwnd < target || b.delivered < initialCwnd:
		b.cwnd = max(b.cwnd+b.newlyAcked, minPipeCwnd)
	}
	limit := infinity
	switch b.state {
	case probeRTT:
		limit = min(b.probeRTTCwnd(), b.withHeadroom())
	case probeCruise:
		limit = b.withHeadroom()
	case probeDown, probeRefill, probeUp:
		limit = b.inflightHi
	}
	b.cwnd = min(b.cwnd, max(min(limit, b.inflightLo), minPipeCwnd), maxWindow)
}
