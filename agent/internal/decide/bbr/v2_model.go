package bbr

import (
	"slices"
	"time"
)

// model is BBRv2's picture of the path.
type model struct {
	maxBW      [2]float64 // in the last probing cycle, and in this one
	bwLo       float64
	inflightLo float64
	inflightHi float64

	minRTT, minRTTAt           time.Duration
	probeMinRTT, probeMinRTTAt time.Duration

	// What the latest round trip delivered, and whether it lost anything.
	bwLatest, inflightLatest float64
	lossRoundDelivered       float64
	lossInRound              bool

	extra          [extraAckedFilterLen]float64 // by round
	extraStart     time.Duration
	extraDelivered float64

	filledPipe bool
	fullBW     float64
	fullBWRuns int
}

func (m *model) peakBW() float64 { return max(m.maxBW[0], m.maxBW[1]) }

func (m *model) bw() float64 { return min(m.peakBW(), m.bwLo) }

func (m *model) bdp(bw float64) float64 { return bw * m.minRTT.Seconds() }

func (m *model) extraAcked() float64 { return slices.Max(m.extra[:]) }

func (m *model) withHeadroom() float64 { return max(m.inflightHi*(1-headroom), minPipeCwnd) }

func (m *model) resetLowerBounds() { m.bwLo, m.inflightLo = infinity, infinity }

// updateModel is the draft's BBRUpdateModelAndState.
func (b *V2) updateModel(now time.Duration, s *deliverySample) {
	b.bwLatest, b.inflightLatest = max(b.bwLatest, s.rate), max(b.inflightLatest, s.delivered)
	lossRoundStart := s.priorDelivered >= b.lossRoundDelivered
	if s.rate >= b.peakBW() || !s.appLimited {
		b.maxBW[1] = max(b.maxBW[1], s.rate)
	}
	b.lossInRound = b.lossInRound || b.newlyLost > 0
	if lossRoundStart {
		b.adaptLowerBounds()
	}
	b.updateAggregation(now)
	b.checkStartupDone(s)
	if b.state == drain && b.inFlight <= b.budget(b.bdp(b.bw())) {
		b.startDown(now)
	}
	b.updateCycle(now, s)
	b.checkProbeRTT(now, b.updateMinRTT(now, s.rtt))
	if lossRoundStart {
		b.lossRoundDelivered, b.bwLatest, b.inflightLatest = b.delivered, s.rate, s.delivered
	}
	if b.roundStart {
		b.lossRuns, b.cwndLimited = 0, b.inFlight+b.newlyAcked >= b.cwnd
	}
}

func (b *V2) adaptLowerBounds() {
	if b.lossInRound && !b.state.accelerates() {
		if b.bwLo == infinity {
			b.bwLo = b.peakBW()
		}
		if b.inflightLo == infinity {
			b.inflightLo = max(b.cwnd, b.priorCwnd) // the window before recovery shrank it
		}
		b.bwLo, b.inflightLo = max(b.bwLatest, beta*b.bwLo), max(b.inflightLatest, beta*b.inflightLo)
	}
	b.lossInRound = false
}

func (b *V2) updateAggregation(now time.Duration) {
	expected := b.bw() * (now - b.extraStart).Seconds()
	if b.extraDelivered <= expected {
		b.extraDelivered, b.extraStart, expected = 0, now, 0
	}
	b.extraDelivered += b.newlyAcked
	slot := &b.extra[b.round%extraAckedFilterLen]
	if b.roundStart {
		*slot = 0
	}
	*slot = max(*slot, min(b.extraDelivered-expected, b.cwnd))
}

func (b *V2) checkStartupDone(s *deliverySample) {
	if b.filledPipe || !b.roundStart {
		return
	}
	if !s.appLimited {
		if b.fullBWRuns++; b.peakBW() >= 1.25*b.fullBW {
			b.fullBW, b.fullBWRuns = b.peakBW(), 0
		}
	}
	highLoss := b.recovering && s.tooMuchLoss() && b.lossRuns >= startupFullLossRuns
	if highLoss {
		b.inflightHi = max(b.bdp(b.bw()), b.inflightLatest)
	}
	if b.filledPipe = b.fullBWRuns >= 3 || highLoss; b.filledPipe && b.state == startup {
		b.state = drain
	}
}

// updateMinRTT reports whether it is time for ProbeRTT.
func (m *model) updateMinRTT(now, rtt time.Duration) (expired bool) {
	expired = now > m.probeMinRTTAt+probeRTTInterval
	if rtt < m.probeMinRTT || expired {
		m.probeMinRTT, m.probeMinRTTAt = rtt, now
	}
	if m.probeMinRTT < m.minRTT || now > m.minRTTAt+minRTTFilterLen {
		m.minRTT, m.minRTTAt = m.probeMinRTT, m.probeMinRTTAt
	}
	return expired
}
