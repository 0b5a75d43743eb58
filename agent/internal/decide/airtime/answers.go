package airtime

import (
	"net/netip"
	"slices"
	"time"
)

// Asked notes a packet that the station should answer within patience.
func (a *Account) Asked(now time.Duration, to netip.AddrPort, patience time.Duration) {
	if s := a.station(now, to); s.dueAt == 0 {
		s.askedAt, s.dueAt = now, now+patience
	}
}

// noticeSilence charges the worst case for what a station has left unanswered, long before a driver would tell.
func (a *Account) noticeSilence(now time.Duration, s *station) {
	if s.silent || s.dueAt == 0 || now < s.dueAt {
		return
	}
	s.silent = true
	for i := range a.frames {
		if f := &a.frames[i]; f.to == s && f.at >= s.askedAt && !f.silent {
			a.recharge(now, f, s.worst(f.bytes))
			f.silent = true
		}
	}
}

// Heard notes a packet from a station. If that ends a silence, the last frame to it got through.
func (a *Account) Heard(now time.Duration, from netip.AddrPort) {
	s := a.station(now, from)
	if s.dueAt = 0; !s.silent {
		return
	}
	s.silent, s.blindAt = false, now
	for i, f := range slices.Backward(a.frames) {
		if f.to == s {
			a.recharge(now, &a.frames[i], 0)
			a.frames[i].silent = false
			a.recharge(now, &a.frames[i], s.price(f.bytes))
			return
		}
	}
}
