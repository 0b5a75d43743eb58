package emu

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// MAC makes a link one half-duplex 802.11p channel of 10 MHz, which all its
// endpoints share. Phase.Rate is then the PHY rate: 3, 4.5, 6, 9, 12, 18, 24 or
// 27 Mbit/s. Both directions meet one Gilbert-Elliott chain, and an attempt fails
// if the chain is bad when its frame begins.
//
// The frames of all endpoints take the air in the order they were written, each
// until it is acknowledged or out of retries. They never collide.
type MAC struct {
	// Retries is how often a frame that failed is sent again. Drivers use 7.
	Retries int
	// RateControl lets the PHY rate move. The channel carries rates up to
	// Phase.Rate, and up to what the phase's SINR allows if it has one. A faster
	// frame fails. The driver follows the channel 100 to 200 ms late, and goes
	// down one rate for every two retries of a frame.
	RateControl bool
	// Others is the share of the air that other stations take, at most 0.9.
	Others float64
	// BasicRate is the PHY rate of multicast frames, which are never acknowledged
	// or retried. Zero means 6 Mbit/s, or Phase.Rate if that is lower.
	BasicRate int64
}

// The timing of 802.11p for best-effort traffic.
const (
	aifs        = 110 * time.Microsecond
	backoffSlot = 13 * time.Microsecond
	preamble    = 40 * time.Microsecond
	sifsAndAck  = 96 * time.Microsecond
	macBytes    = 38 // the MAC header, LLC and checksum
	minWindow   = 16
	maxWindow   = 1024
	maxRetries  = 15

	defaultBasicRate = 6e6

	rateInterval = 100 * time.Millisecond // between the driver's choices of a rate
	othersSlot   = time.Millisecond       // other stations take the air for this long at a time
)

var (
	phyRates = []int64{3e6, 4.5e6, 6e6, 9e6, 12e6, 18e6, 24e6, 27e6}
	// neededSINR is in dB, for each of phyRates.
	neededSINR = []float64{4, 5, 7, 9, 12, 16, 20, 21}
)

func (m *MAC) validate(p Profile) error {
	if m == nil {
		return nil
	}
	if p.RoadsideRate != 0 || len(p.Schedules[Vehicle])+len(p.Schedules[Roadside]) > 0 {
		return invalid("MAC", "gives both directions one channel, so it cannot go with RoadsideRate or Schedules")
	}
	for i, phase := range p.Phases {
		if !slices.Contains(phyRates, phase.Rate) {
			return invalidPHYRate(fmt.Sprintf("Phases[%d].Rate", i), phase.Rate)
		}
	}
	if m.BasicRate != 0 && !slices.Contains(phyRates, m.BasicRate) {
		return invalidPHYRate("MAC.BasicRate", m.BasicRate)
	}
	return cmp.Or(within("MAC.Retries", m.Retries, 0, maxRetries), within("MAC.Others", m.Others, 0, 0.9))
}

func invalidPHYRate(field string, rate int64) error {
	return invalid(field, fmt.Sprintf("is %g Mbit/s: 802.11p has 3, 4.5, 6, 9, 12, 18, 24 and 27", float64(rate)/1e6))
}

// attempt sends a unicast frame once, when its station has the channel from t. The
// first attempt at a frame has retry 0. The result says only whether the channel carries
// the frame's rate: the caller adds the losses, which depend on the endpoints.
func (pt *Pattern) attempt(from Side, t time.Duration, payload, retry int) transmission {
	return pt.sendFrame(from, t, payload, pt.chosenRate(t, retry), min(minWindow<<retry, maxWindow), sifsAndAck)
}

// multicastAttempt is attempt for a multicast frame.
func (pt *Pattern) multicastAttempt(from Side, t time.Duration, payload int) transmission {
	rate := cmp.Or(pt.profile.MAC.BasicRate, min(defaultBasicRate, pt.phaseAt(t).Rate))
	return pt.sendFrame(from, t, payload, slices.Index(phyRates, rate), minWindow, 0)
}

// sendFrame backs off within window, sends at phyRates[rate], and keeps the air for ack more.
func (pt *Pattern) sendFrame(from Side, t time.Duration, payload, rate, window int, ack time.Duration) transmission {
	frame := preamble + airtime(payload+macBytes, phyRates[rate])
	backoff := time.Duration(pt.draw(from, forBackoff, int64(t))*float64(window)) * backoffSlot
	end := pt.afterOthers(t, aifs+backoff+frame+ack)
	start := end - ack - frame
	return transmission{start, end, !pt.profile.MAC.RateControl || rate <= pt.bestRate(start)}
}

// chosenRate returns the index in phyRates of the rate that the driver uses at t.
func (pt *Pattern) chosenRate(t time.Duration, retry int) int {
	if !pt.profile.MAC.RateControl {
		return slices.Index(phyRates, pt.phaseAt(t).Rate)
	}
	measured := max(t.Truncate(rateInterval)-rateInterval, 0)
	return max(pt.bestRate(measured)-retry/2, 0)
}

// bestRate returns the index of the highest rate that the channel carries at t.
// It always carries the lowest, since an outage is the phase's own business.
func (pt *Pattern) bestRate(t time.Duration) int {
	phase := pt.phaseAt(t)
	best := slices.Index(phyRates, phase.Rate)
	for best > 0 && phase.Reading.HasSINR && phase.Reading.SINR < neededSINR[best] {
		best--
	}
	return best
}

// afterOthers returns the time by which other stations have left the air free
// for as long as needed, counting from t.
func (pt *Pattern) afterOthers(t, needed time.Duration) time.Duration {
	for {
		next := t.Truncate(othersSlot) + othersSlot
		if !pt.takenByOthers(t) {
			if t+needed <= next {
				return t + needed
			}
			needed -= next - t
		}
		t = next
	}
}

func (pt *Pattern) takenByOthers(t time.Duration) bool {
	share := pt.profile.MAC.Others
	return share > 0 && pt.draw(Vehicle, forOthers, int64(t/othersSlot)) < share
}
