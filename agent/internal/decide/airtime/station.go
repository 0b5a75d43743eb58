package airtime

import (
	"net/netip"
	"time"

	"github.com/bcdir/bcdir/radio"
)

// These are the figures of 802.11p in a channel of 10 MHz. A wider channel takes less time.
const (
	// headers is what a frame adds to a UDP payload: 48 bytes for UDP and IPv6, and 38 for the MAC.
	headers    = 86
	fullPacket = 1452
	preamble   = 40 * time.Microsecond
	// macAck is the time that a unicast frame reserves for its acknowledgement.
	macAck     = 96 * time.Microsecond
	lowestRate = 3e6
	// highestRate is that of a channel of 20 MHz.
	highestRate = 54e6
	// attempts is how often a radio sends a frame that is never acknowledged.
	attempts = 8
)

const (
	// priceMemory is about how many frames a price is the mean of.
	priceMemory = 16
	// A station that is not sent to for stationMemory is forgotten.
	stationMemory = time.Minute
	maxStations   = 1024
)

// station is an address that frames go to, and what they have lately cost.
type station struct {
	address netip.AddrPort
	lowest  float64 // bit/s
	usedAt  time.Duration

	reading    radio.Reading
	readAt     time.Duration
	hadRetries bool    // a driver tells of retries only while frames are sent
	bitrate    float64 // the driver's, or else the nominal one

	// Small frames have a history of their own, since they meet more of a fade and are timed less exactly.
	small, large history
	// longest is one attempt at the longest recent frame, which was written at longestAt.
	longest, longestAt time.Duration

	// An answer to what was sent at askedAt is due by dueAt, which is zero if none is awaited.
	askedAt, dueAt time.Duration
	// questions counts the packets since then that it should answer.
	questions int
	// silent says that the station has yet to answer, or that an answer is overdue.
	silent bool
	// These say when a packet to it was last let go while it was silent, and last refused.
	turnAt, refusedAt time.Duration
	// blindAt is the last time at which a packet may have been dropped, or charged in full. Its loss tells nothing.
	blindAt time.Duration
}

// history is the air that recent frames took, and what one attempt at each would have.
type history struct{ cost, base float64 }

func (s *station) history(bytes int) *history {
	if bytes < fullPacket/2 {
		return &s.small
	}
	return &s.large
}

func (a *Account) station(now time.Duration, address netip.AddrPort) *station {
	s := a.stations[address]
	if s == nil {
		s = &station{address: address, lowest: min(lowestRate, a.rate), readAt: now - AuditEvery, turnAt: -1, silent: !address.Addr().IsMulticast()}
		if len(a.stations) == maxStations {
			a.forgetOne()
		}
		a.stations[address] = s
	}
	s.usedAt = now
	a.refresh(now, s)
	return s
}

// forgetOne makes room for a station. It takes a silent one if it can, so that strangers cannot displace a peer.
func (a *Account) forgetOne() {
	var address netip.AddrPort
	for address = range a.stations {
		if a.stations[address].silent {
			break
		}
	}
	delete(a.stations, address)
}

func (a *Account) refresh(now time.Duration, s *station) {
	if now-s.readAt < AuditEvery {
		return
	}
	if s.readAt, s.bitrate = now, s.lowest; s.multicast() { // no driver tells the basic rate
		return
	}
	if s.reading, s.bitrate = a.read(s.address), a.rate; s.reading.Bitrate > 0 {
		s.bitrate = max(float64(s.reading.Bitrate), s.lowest/2) // no 802.11 rate is lower
	}
	s.hadRetries = s.hadRetries || s.reading.HasRetries
}

func (s *station) multicast() bool { return s.address.Addr().IsMulticast() }

// counted reports whether the driver gives this station's rate and retries.
func (s *station) counted() bool { return s.hadRetries && s.reading.Bitrate > 0 }

// attempt is the air that a write takes if nothing is retried. An offloaded write holds several frames.
func (s *station) attempt(bytes int, bitrate float64) time.Duration {
	frames, each := max((bytes+fullPacket-1)/fullPacket, 1), preamble+macAck
	if s.multicast() {
		each = preamble
	}
	return time.Duration(float64(8*(bytes+frames*headers))/bitrate*float64(time.Second)) + time.Duration(frames)*each
}

// least is less air than a driver can count for a write. Some leave the acknowledgement out, and any may try a higher rate.
func (s *station) least(bytes int) time.Duration {
	rate := highestRate
	if s.reading.Bitrate > 0 {
		rate = 1.25 * s.bitrate
	}
	return preamble + time.Duration(float64(8*(bytes+headers))/rate*float64(time.Second))
}

// worst is the most air that a write can take.
func (s *station) worst(bytes int) time.Duration {
	if s.multicast() {
		return s.attempt(bytes, s.lowest)
	}
	return attempts * s.attempt(bytes, s.lowest)
}

// price is the air that a write is expected to take. With no evidence yet, that is one attempt at the lowest rate.
func (s *station) price(bytes int) time.Duration {
	const priorBytes = 200 // the prior weighs as much as a packet of this size
	h := s.history(bytes)
	cost, base := h.cost+float64(s.attempt(priorBytes, s.lowest)), h.base+float64(s.attempt(priorBytes, s.bitrate))
	return min(time.Duration(float64(s.attempt(bytes, s.bitrate))*cost/base), s.worst(bytes))
}

// learn takes the true cost of a write.
func (s *station) learn(bytes int, cost, base time.Duration) {
	const keep = 1 - 1.0/priceMemory
	h := s.history(bytes)
	h.cost, h.base = keep*h.cost+float64(cost), keep*h.base+float64(base)
}
