// Package airtime holds a node to a duty cycle, which is the share of time for which it may transmit.
//
// What a frame costs is known only after the radio has chosen its rate and finished its retries. So each
// frame is charged an expected price as it is written, and the account is corrected when the evidence comes.
package airtime

import (
	"net/netip"
	"time"

	"github.com/bcdir/bcdir/radio"
)

const (
	// Only a part of the limit is planned for, and less of it while costs are estimated. The rest covers corrections that have yet to come.
	measuredShare, estimatedShare = 0.87, 0.8
	// credit is how much unused time may be caught up on. A refund needs about that much room.
	credit = 100 * time.Millisecond
	// overdraft is how many full frames the account may owe before the socket drops packets. A handshake needs them.
	overdraft = 5
	// silentShare is the most of the allowance that goes to stations that do not answer.
	silentShare = 0.25
	// reservedFor is how long a packet may take from its connection to the socket.
	reservedFor = 20 * time.Millisecond
)

// Account is one radio's. Data waits until it is out of debt. Control and acknowledgements go
// at once, and later data pays for them. If they alone overdraw it, they are dropped.
type Account struct {
	rate float64
	read func(netip.AddrPort) radio.Reading

	duty       float64
	paid       time.Duration // when the frames so far will have been earned
	paidSilent time.Duration // the same for frames to silent stations
	used       time.Duration

	// reserved counts the bytes that connections have released, and the socket has yet to see.
	reserved   int
	reservedAt time.Duration
	perByte    float64 // the latest price, in nanoseconds of air

	stations map[netip.AddrPort]*station
	// nextSilent is the silent station whose turn is next, of those that have been refused.
	nextSilent *station
	ledger
}

// New takes the radio's nominal rate in bit/s. It asks read about each station, and about
// the zero address for the radio as a whole.
func New(rate float64, read func(netip.AddrPort) radio.Reading) *Account {
	return &Account{rate: rate, read: read, stations: map[netip.AddrPort]*station{}}
}

// SetDuty changes the limit, which must be above zero. A debt is kept, and is earned at the new pace.
func (a *Account) SetDuty(now time.Duration, duty float64) {
	for _, paid := range []*time.Duration{&a.paid, &a.paidSilent} {
		if *paid > now {
			*paid = now + time.Duration(float64(*paid-now)*a.duty/duty)
		}
	}
	a.duty = duty
}

// pace is the share of time that is planned for.
func (a *Account) pace() float64 {
	if a.measured {
		return a.duty * measuredShare
	}
	return a.duty * estimatedShare
}

// earn is how long the node must live to earn so much air.
func (a *Account) earn(air time.Duration) time.Duration {
	return time.Duration(float64(air) / a.pace())
}

// charge adds air to the account, or refunds it if it is negative. Frames to silent stations are earned
// apart, from their own share, so that their high price holds no other frame up. The rest then earn more slowly.
func (a *Account) charge(now, air time.Duration, apart bool) {
	paid, earliest, share := &a.paid, now-credit, 1.0
	if apart {
		paid, earliest, share = &a.paidSilent, now, silentShare
	} else if a.paidSilent > now {
		share = 1 - silentShare
	}
	*paid = max(*paid, earliest) + time.Duration(float64(a.earn(air))/share)
	a.used += air
}

// Used is all the air that has been charged.
func (a *Account) Used() time.Duration { return a.used }

// Reserve notes bytes that are on their way to the socket, so that no other connection is given their time.
func (a *Account) Reserve(now time.Duration, bytes int) {
	a.reserved, a.reservedAt = a.pending(now)+bytes, now
}

func (a *Account) pending(now time.Duration) int {
	if now-a.reservedAt > reservedFor {
		return 0
	}
	return a.reserved
}

// Wait is how long data must wait. A refund can shorten a wait, so none is longer than the time between two.
func (a *Account) Wait(now time.Duration) time.Duration {
	pending := a.earn(time.Duration(float64(a.pending(now)) * a.perByte))
	return min(max(max(a.paid, now-credit)+pending-now, 0), driverPoll)
}

// Interval is the time that it takes to earn a packet of so many UDP bytes to a station that answers.
func (a *Account) Interval(now time.Duration, to netip.AddrPort, bytes int) time.Duration {
	return a.earn(a.station(now, to).price(bytes))
}

// Admit pays for a write of so many UDP bytes to the socket. It returns false if the write must be dropped.
func (a *Account) Admit(now time.Duration, to netip.AddrPort, bytes int) bool {
	a.reserved = max(a.pending(now)-bytes, 0)
	s := a.station(now, to)
	a.noticeSilence(now, s)
	full := s.price(fullPacket)
	if a.paid-now > a.earn(overdraft*full) || s.silent && !a.takeSilentTurn(now, s) {
		if s.blindAt = now; !s.silent && now-s.askedAt < reservedFor {
			s.dueAt = 0 // a packet that was dropped cannot be answered
		}
		return false
	}
	if a.askedEnough(s, bytes) {
		s.blindAt = now
		return false
	}
	f := frame{to: s, at: now, bytes: bytes, least: s.least(bytes), base: s.attempt(bytes, s.bitrate), charged: s.price(bytes), apart: s.silent, unanswered: s.silent}
	if a.perByte = float64(full) / fullPacket; f.unanswered {
		f.charged = s.worst(bytes)
	}
	a.charge(now, f.charged, f.apart)
	a.enter(f)
	return true
}
