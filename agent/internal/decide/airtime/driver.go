package airtime

import (
	"maps"
	"net/netip"
	"slices"
	"time"
)

const (
	// AuditEvery is how often Audit is to be called.
	AuditEvery = 50 * time.Millisecond
	// driverPoll is how often a driver is read. So a reading of retries covers the frames that are this old.
	driverPoll = 200 * time.Millisecond
	// A frame that no driver has told of in ledgerAge stands as it was charged.
	ledgerAge = time.Second
	maxFrames = 4096
	// longestDebt bounds how long the node stays quiet after other programs have used its air.
	longestDebt = 10 * time.Second
	// Radios retry at ever lower rates. So a retry is taken to need retryCost times a first
	// attempt's air, and retryGrowth more for each retry that a frame has.
	retryCost, retryGrowth = 1.35, 0.1
)

// frame is one write to the socket.
type frame struct {
	to          *station
	at          time.Duration
	bytes       int
	least, base time.Duration // the least that it can take, and one attempt at the rate of the time
	charged     time.Duration
	unanswered  bool // it was charged the worst case
	apart       bool // out of the share for silent stations
	counted     bool // the driver's retries have been applied
}

// ledger holds the frames that the driver has yet to tell of, oldest first.
type ledger struct {
	frames []frame
	// counter is the driver's transmit time, if that has been read.
	counter    time.Duration
	hasCounter bool
	// measured says that the counter moves when frames are sent.
	measured bool
}

func (l *ledger) enter(f frame) {
	if len(l.frames) == maxFrames {
		l.frames = slices.Delete(l.frames, 0, maxFrames/4)
	}
	if s := f.to; f.base >= s.longest || f.at-s.longestAt > 2*driverPoll {
		s.longest, s.longestAt = f.base, f.at
	}
	l.frames = append(l.frames, f)
}

// Measured reports whether the account follows the driver's own count of transmit time.
func (a *Account) Measured() bool { return a.measured }

func (a *Account) recharge(now time.Duration, f *frame, cost time.Duration) {
	a.charge(now, cost-f.charged, f.apart)
	f.charged = cost
}

// Audit corrects the account by what the driver tells: the radio's transmit time if it
// has that, or else each station's rate and retries.
func (a *Account) Audit(now time.Duration) {
	r := a.read(netip.AddrPort{})
	switch {
	case !r.HasAirtime || !a.hasCounter || r.Airtime < a.counter:
		a.counter, a.hasCounter, a.measured = r.Airtime, r.HasAirtime, false
	case r.Airtime > a.counter && a.settle(now, r.Airtime-a.counter):
		a.counter, a.measured = r.Airtime, true
	}
	for len(a.frames) > 0 && now-a.frames[0].at > ledgerAge {
		a.frames, a.measured = a.frames[1:], false
	}
	for i := range a.frames {
		if f := &a.frames[i]; !a.measured && !f.counted && now-f.at >= driverPoll-AuditEvery/2 {
			a.countRetries(now, f)
		}
	}
	maps.DeleteFunc(a.stations, func(_ netip.AddrPort, s *station) bool {
		a.noticeSilence(now, s)
		return now-s.usedAt > stationMemory
	})
}

// settle shares the air that the radio has used among the oldest frames. Those that it cannot
// have sent in that time are still in its queue, and stay. If that is all of them, settle returns false.
func (a *Account) settle(now, air time.Duration) bool {
	var charged, least, worst time.Duration
	sent, unanswered := 0, false
	for _, f := range a.frames {
		if least += f.least; least > air {
			break
		}
		sent, charged, worst, unanswered = sent+1, charged+f.charged, worst+f.to.worst(f.bytes), unanswered || f.unanswered
	}
	if sent == 0 && len(a.frames) > 0 {
		return false
	}
	// What is more than the frames can have taken is other programs' air.
	own, room := min(air, worst), max(now+longestDebt-max(a.paid, now), 0)
	a.charge(now, min(air-own, time.Duration(float64(room)*a.pace())), false)
	for i := range sent {
		f := &a.frames[i]
		if a.recharge(now, f, time.Duration(float64(own)*float64(f.charged)/float64(charged))); !unanswered {
			f.to.learn(f.bytes, f.charged, f.base)
		}
	}
	a.frames = slices.Delete(a.frames, 0, sent)
	return true
}

func (a *Account) countRetries(now time.Duration, f *frame) {
	s := f.to
	if a.refresh(now, s); !s.counted() || !s.reading.HasRetries {
		return
	}
	f.counted = true
	retries := min(s.reading.Retries/max(1-s.reading.Retries, 1e-3), attempts-1)
	if f.unanswered && retries > 0 { // the reading may be of other frames, that got through
		retries = attempts - 1
	}
	once := max(f.base, s.attempt(f.bytes, s.bitrate))
	// The driver does not say which frames it retried, so each retry counts as one of the longest.
	retried := time.Duration(retries * (retryCost + retries*retryGrowth) * float64(max(once, s.longest)))
	if a.recharge(now, f, min(once+retried, s.worst(f.bytes))); !f.unanswered {
		s.learn(f.bytes, f.charged, f.base)
	}
}
