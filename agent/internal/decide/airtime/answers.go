package airtime

import (
	"net/netip"
	"slices"
	"time"
)

// Asked notes a packet that the station should answer within patience.
func (a *Account) Asked(now time.Duration, to netip.AddrPort, patience time.Duration) {
	s := a.station(now, to)
	if s.dueAt == 0 {
		s.askedAt, s.dueAt, s.questions = now, now+patience, 0
	}
	s.questions++
}

// askedEnough reports whether a small packet must be dropped until the station answers. Data is paced, but control is not: a peer that
// has stopped hearing polls in bursts, and each reply is sent eight times. So open questions may risk only a part of the unplanned air.
func (a *Account) askedEnough(s *station, bytes int) bool {
	const window, part = 10 * time.Second, 0.4
	// Below 3% the limit holds over a longer window, so no less air is unplanned.
	unplanned := float64(window) * max(a.duty, 0.03) * (1 - a.pace()/a.duty)
	return !s.silent && s.dueAt != 0 && bytes <= smallPacket && float64(s.questions)*float64(s.worst(0)) > part*unplanned
}

// takeSilentTurn reports whether a packet may go to a silent station. Their share goes to the one whose last turn
// was longest ago, as long as it keeps trying. Otherwise an absent peer could win every turn from one that has come.
func (a *Account) takeSilentTurn(now time.Duration, s *station) bool {
	const keepsTrying = 2 * time.Second
	if next := a.nextSilent; next == nil || !next.silent || now-next.refusedAt > keepsTrying || s.turnAt < next.turnAt {
		a.nextSilent = s
	}
	if a.paidSilent > now || a.nextSilent != s {
		s.refusedAt = now
		return false
	}
	s.turnAt, a.nextSilent = now, nil
	return true
}

// noticeSilence charges the worst case for what a station has left unanswered, long before a driver would tell.
func (a *Account) noticeSilence(now time.Duration, s *station) {
	if s.silent || s.dueAt == 0 || now < s.dueAt {
		return
	}
	s.silent = true
	for i := range a.frames {
		if f := &a.frames[i]; f.to == s && f.at >= s.askedAt && !f.unanswered {
			a.recharge(now, f, s.worst(f.bytes))
			f.unanswered = true
		}
	}
}

// Heard notes a packet from a station, and whether it answers one of this node's. While an answer is awaited
// no other packet counts, since the link may have failed one way. If a silence ends, the last frame got through.
func (a *Account) Heard(now time.Duration, from netip.AddrPort, answer bool) {
	s := a.station(now, from)
	if s.dueAt != 0 && !answer {
		return
	}
	if s.dueAt = 0; !s.silent {
		return
	}
	s.silent, s.blindAt = false, now
	for i, f := range slices.Backward(a.frames) {
		if f.to == s {
			a.recharge(now, &a.frames[i], 0)
			a.frames[i].apart, a.frames[i].unanswered = false, false
			a.recharge(now, &a.frames[i], s.price(f.bytes))
			return
		}
	}
}
