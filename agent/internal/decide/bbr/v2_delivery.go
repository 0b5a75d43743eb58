package bbr

import "time"

// delivery is BBRv2's delivery-rate sampling and its count of round trips.
type delivery struct {
	inFlight, delivered, lost float64
	newlyAcked, newlyLost     float64 // in the acknowledgement being read
	deliveredAt, firstSentAt  time.Duration
	appLimitedUntil           float64 // the delivered volume at which a pause is over; or zero

	round          int
	roundStart     bool
	roundDelivered float64
	cwndLimited    bool // in this round
	lossRuns       int  // in this round
	lastLost       bool
}

// deliveryStamp is the state of a delivery when a packet left.
type deliveryStamp struct {
	inFlight, delivered, lost float64
	deliveredAt, firstSentAt  time.Duration
	appLimited                bool
}

// deliverySample is the draft's rs.
type deliverySample struct {
	rate            float64 // zero if the interval was too short to trust
	delivered, lost float64 // while the packet was in flight
	priorDelivered  float64
	inFlight        float64 // when it left
	appLimited      bool
	rtt             time.Duration
}

func (s *deliverySample) tooMuchLoss() bool { return s.lost > s.inFlight*lossThresh }

func (d *delivery) markAppLimited() { d.appLimitedUntil = max(d.delivered+d.inFlight, 1) }

func (d *delivery) stamp(p *Packet) {
	if d.inFlight == 0 {
		d.deliveredAt, d.firstSentAt = p.Sent, p.Sent
	}
	d.inFlight += float64(p.Size)
	p.deliveryStamp = deliveryStamp{d.inFlight, d.delivered, d.lost, d.deliveredAt, d.firstSentAt, d.appLimitedUntil > 0}
}

// sample reads the newest packet of an acknowledgement, and counts round trips.
func (d *delivery) sample(now time.Duration, p *Packet, minRTT time.Duration) deliverySample {
	if d.delivered > d.appLimitedUntil {
		d.appLimitedUntil = 0
	}
	s := deliverySample{
		delivered: d.delivered - p.delivered, lost: d.lost - p.lost, priorDelivered: p.delivered,
		inFlight: p.inFlight, appLimited: p.appLimited, rtt: now - p.Sent,
	}
	if interval := max(p.Sent-p.firstSentAt, now-p.deliveredAt); interval >= minRTT && interval > 0 {
		s.rate = s.delivered / interval.Seconds()
	}
	if d.roundStart = p.delivered >= d.roundDelivered; d.roundStart {
		d.round++
		d.startRound()
	}
	return s
}

func (d *delivery) startRound() { d.roundDelivered = d.delivered }
