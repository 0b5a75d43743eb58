package bbr

import "time"

// cycle is the state of BBRv2's ProbeBW and ProbeRTT phases.
type cycle struct {
	phaseStart   time.Duration
	probeWait    time.Duration
	probeRound   int  // the round from which the wait for the next probe counts
	probeSamples bool // acknowledgements now tell of a bandwidth probe
	stopping     bool // and will cease to with the next round

	upRounds int
	upAcked  float64
	upCost   float64 // bytes acknowledged for each packet added to inflightHi

	probeRTTDoneAt    time.Duration
	probeRTTRoundDone bool
}

func (b *V2) startDown(now time.Duration) {
	b.lossInRound, b.bwLatest, b.inflightLatest = false, 0, 0
	b.probeRound = b.round - b.rng.IntN(2)
	b.probeWait = 2*time.Second + time.Duration(b.rng.Int64N(int64(time.Second)))
	b.state, b.phaseStart, b.stopping = probeDown, now, true
	b.startRound()
}

func (b *V2) targetInflight() float64 { return min(b.bdp(b.bw()), max(b.cwnd, minPipeCwnd)) }

// timeToProbe is true every two to three seconds, or as soon as Reno would have
// grown by one bandwidth-delay product.
func (b *V2) timeToProbe(now time.Duration) bool {
	return now > b.phaseStart+b.probeWait || float64(b.round-b.probeRound) >= min(b.targetInflight()/fullPacket, 63)
}

func (b *V2) updateCycle(now time.Duration, s *deliverySample) {
	if !b.filledPipe {
		return
	}
	b.adaptUpperBound(now, s)
	switch b.state {
	case probeDown, probeCruise:
		if b.timeToProbe(now) {
			b.resetLowerBounds()
			b.state, b.upRounds, b.upAcked, b.stopping = probeRefill, 0, 0, false
			b.startRound()
			b.roundStart = false
		} else if b.inFlight <= min(b.withHeadroom(), b.budget(b.bdp(b.peakBW()))) {
			b.state = probeCruise
		}
	case probeRefill:
		if b.roundStart {
			b.state, b.phaseStart, b.probeSamples = probeUp, now, true
			b.raiseSlope()
		}
	case probeUp:
		if now > b.phaseStart+b.minRTT && b.inFlight+b.newlyAcked > b.budget(upPacingGain*b.bdp(b.peakBW())) {
			b.startDown(now)
		}
	}
}

func (b *V2) adaptUpperBound(now time.Duration, s *deliverySample) {
	if b.stopping && b.roundStart && now > b.phaseStart {
		b.stopping, b.probeSamples = false, false
		if b.state.probesBandwidth() && !s.appLimited && b.maxBW[1] > 0 {
			b.maxBW = [2]float64{b.maxBW[1], 0}
		}
	}
	if s.tooMuchLoss() {
		if b.probeSamples {
			b.inflightTooHigh(now, s.inFlight, s.appLimited)
		}
		return
	}
	b.inflightHi = max(b.inflightHi, s.inFlight)
	if b.state != probeUp || !b.cwndLimited || b.cwnd < b.inflightHi {
		return
	}
	for b.upAcked += b.newlyAcked; b.upAcked >= b.upCost; b.upAcked -= b.upCost {
		b.inflightHi += fullPacket
	}
	if b.roundStart {
		b.raiseSlope()
	}
}

// raiseSlope doubles how fast inflightHi grows in each round of probing.
func (b *V2) raiseSlope() {
	b.upCost = max(b.cwnd/float64(int64(1)<<b.upRounds), fullPacket)
	b.upRounds = min(b.upRounds+1, 30)
}

func (b *V2) inflightTooHigh(now time.Duration, inFlight float64, appLimited bool) {
	b.probeSamples = false // react once for each probe
	if !appLimited {
		b.inflightHi = max(inFlight, beta*min(b.bdp(b.bw()), max(b.cwnd, b.priorCwnd)))
	}
	if b.state == probeUp {
		b.startDown(now)
	}
}

func (b *V2) checkProbeRTT(now time.Duration, expired bool) {
	if b.state != probeRTT && expired && !b.idleRestart {
		b.saveCwnd()
		b.state, b.probeRTTDoneAt, b.stopping = probeRTT, 0, true
		b.startRound()
	}
	b.idleRestart = false
	if b.state != probeRTT {
		return
	}
	b.markAppLimited()
	if b.probeRTTDoneAt == 0 {
		if b.inFlight <= b.probeRTTCwnd() {
			b.probeRTTDoneAt, b.probeRTTRoundDone = now+probeRTTDuration, false
			b.startRound()
		}
	} else if b.probeRTTRoundDone = b.probeRTTRoundDone || b.roundStart; b.probeRTTRoundDone {
		b.checkProbeRTTDone(now)
	}
}

func (b *V2) checkProbeRTTDone(now time.Duration) {
	if b.probeRTTDoneAt == 0 || now <= b.probeRTTDoneAt {
		return
	}
	b.probeMinRTTAt, b.cwnd = now, max(b.cwnd, b.priorCwnd)
	b.resetLowerBounds()
	if b.state = startup; b.filledPipe {
		b.startDown(now)
		b.state = probeCruise
	}
}
