package discovery

import (
	"math"
	"net/netip"
	"slices"
	"time"
)

const (
	maxCandidates = 16
	// A unit is out of range after this many announcements in a row are missed,
	// and its reception is averaged over memory of them.
	missed, memory = 6, 10
	// Hearing every announcement is worth this many dB of SINR.
	receptionWorth = 20
	// hysteresis is how much better, in dB, another unit must be to be worth a move.
	hysteresis = 6
)

type candidate struct {
	address   netip.AddrPort
	heardAt   time.Duration
	interval  time.Duration
	reception float64 // share of its announcements heard, as of heardAt
	shunned   time.Duration
}

func (c *candidate) receptionAt(now time.Duration) float64 {
	return c.reception * math.Exp(-float64(now-c.heardAt)/float64(memory*c.interval))
}

func (c *candidate) inRange(now time.Duration) bool { return now-c.heardAt <= missed*c.interval }

func (c *candidate) usable(now time.Duration) bool { return c.inRange(now) && now >= c.shunned }

// Chooser picks the roadside unit to use. It does no I/O and reads no clock.
// The zero value is ready for use.
type Chooser struct{ candidates []candidate }

func (c *Chooser) find(address netip.AddrPort) *candidate {
	if i := slices.IndexFunc(c.candidates, func(k candidate) bool { return k.address == address }); i >= 0 {
		return &c.candidates[i]
	}
	return nil
}

// Heard takes an announcement. When the table is full, the faintest unit makes room.
func (c *Chooser) Heard(now time.Duration, from netip.AddrPort, a Announcement) {
	k := c.find(from)
	if k == nil {
		if len(c.candidates) < maxCandidates {
			c.candidates = append(c.candidates, candidate{interval: Interval})
		}
		k = &c.candidates[0]
		for i := range c.candidates {
			if c.candidates[i].receptionAt(now) < k.receptionAt(now) {
				k = &c.candidates[i]
			}
		}
		*k = candidate{address: from, interval: a.Interval}
	}
	k.reception, k.heardAt, k.interval = min(k.receptionAt(now)+1.0/memory, 1), now, a.Interval
}

// InRange reports whether a unit's announcements are still coming.
func (c *Chooser) InRange(now time.Duration, address netip.AddrPort) bool {
	k := c.find(address)
	return k != nil && k.inRange(now)
}

// Shun leaves a unit out until the given time, after a failure to connect to it.
func (c *Chooser) Shun(address netip.AddrPort, until time.Duration) {
	if k := c.find(address); k != nil {
		k.shunned = until
	}
}

// Best returns the unit to use, given the one in use, which may be the zero
// address. sinr may know a unit's signal.
func (c *Chooser) Best(now time.Duration, current netip.AddrPort, sinr func(netip.AddrPort) (float64, bool)) (netip.AddrPort, bool) {
	var best *candidate
	advantage := func(k, other *candidate) float64 {
		advantage := receptionWorth * (k.receptionAt(now) - other.receptionAt(now))
		a, knownA := sinr(k.address)
		if b, knownB := sinr(other.address); knownA && knownB {
			advantage += a - b
		}
		return advantage
	}
	for i := range c.candidates {
		if k := &c.candidates[i]; k.usable(now) && (best == nil || advantage(k, best) > 0) {
			best = k
		}
	}
	if best == nil {
		return netip.AddrPort{}, false
	}
	if k := c.find(current); k != nil && k.usable(now) && advantage(best, k) < hysteresis {
		best = k
	}
	return best.address, true
}
