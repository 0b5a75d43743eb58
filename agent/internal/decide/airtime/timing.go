package airtime

import (
	"net/netip"
	"time"
)

// The quickest trip is trusted once it is the least of so many small ones. Any one of them may have waited or been retried.
const smallPacket, smallTrips = 200, 6

// Trip is a packet of so many UDP bytes, and the time from its sending until its fate was known.
type Trip struct {
	Bytes int
	Took  time.Duration
	Lost  bool
}

// Baseline is the quickest trip of a small packet on one connection.
type Baseline struct {
	quickest Trip
	trips    int
}

// Timed takes a packet's trip. The packet cannot have been on the air for longer than the quickest was,
// plus the difference between their trips. So where the driver tells nothing, it is charged that.
// Timed returns true if the connection should send a small packet, to find its baseline.
func (a *Account) Timed(now time.Duration, to netip.AddrPort, trip Trip, b *Baseline) (probe bool) {
	s := a.station(now, to)
	if a.measured || s.counted() || trip.Lost && now-trip.Took <= s.blindAt {
		return false
	}
	if trip.Bytes <= smallPacket && !trip.Lost {
		if b.trips = min(b.trips+1, smallTrips); b.trips == 1 || trip.Took < b.quickest.Took {
			b.quickest = trip
		}
	}
	if b.trips < smallTrips && !trip.Lost {
		return true
	}
	longer := max(trip.Took-b.quickest.Took, 0)
	cost := longer + s.attempt(b.quickest.Bytes, s.lowest)
	if more := trip.Bytes - b.quickest.Bytes; more > fullPacket/2 { // those bytes took no longer, which bounds the rate
		cost = min(cost, preamble+macAck+longer*time.Duration(trip.Bytes+headers)/time.Duration(more))
	}
	base := s.attempt(trip.Bytes, s.bitrate)
	cost = min(max(cost, base), s.worst(trip.Bytes))
	a.charge(now, cost-s.price(trip.Bytes), false)
	s.learn(trip.Bytes, cost, base)
	return false
}
