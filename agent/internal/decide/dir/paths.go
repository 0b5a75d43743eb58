package dir

import "time"

// Any K symbols make a block, so paths need no order between them. Each asks for a
// symbol when its link has room, and the rules here say whether it should leave that
// to another. With one path they all come to nothing.

// A missed deadline costs 1. These are the prices of sending a whole part twice.
// While more than usualMissed of the last missMemory parts are late, the estimates are
// evidently too hopeful. The first price then falls, and cover starts sooner.
const (
	freePrice, meteredPrice = 0.15, 2
	usualMissed, missMemory = 0.005, 256
)

// fits reports whether the part's symbols fit the path's packets.
func (l *lane) fits(p *outgoing) bool { return l.MaxSymbol == 0 || p.header.SymbolSize <= l.MaxSymbol }

// use is what a path may do for a part.
type use int

const (
	unused  use = iota
	reserve     // send what the free paths cannot in time
	full
)

func (s *Sender) use(l *lane, p *outgoing) use {
	if !l.fits(p) {
		return unused
	} else if !l.Metered {
		return full
	}
	free := false
	for _, other := range s.lanes {
		free = free || !other.Metered && !other.Stalled && other.Overdue < 2*other.RTT+takeOver
	}
	switch {
	case !free && (p.racing() || p.allowMetered || l.Bulk):
		return full
	case p.racing():
		return reserve
	}
	return unused
}

// takeOver is how much longer than two round trips the free paths may be overdue before a metered one takes their place.
const takeOver = 150 * time.Millisecond

// helps reports whether the other paths can leave some of a part to this one.
func (s *Sender) helps(l *lane, p *outgoing) bool {
	return !l.doubted() && !p.held(l.Path) && s.use(l, p) == full
}

// lead returns the path for a part's control, or with nil for any control. It is nil if none may be used.
func (s *Sender) lead(p *outgoing) (best *lane) {
	for _, l := range s.lanes {
		if (p == nil || s.use(l, p) != unused) && (best == nil || l.leads(best)) {
			best = l
		}
	}
	return best
}

// Lead is the ID of the path that a new part will most likely go by.
func (s *Sender) Lead() int {
	if l := s.lead(nil); l != nil {
		return l.ID
	}
	return 0
}

// leads prefers a path that answers, then a free one, and then the one that gets a few symbols across sooner.
func (l *lane) leads(other *lane) bool {
	switch {
	case l.doubted() != other.doubted():
		return other.doubted()
	case l.Metered != other.Metered:
		return other.Metered
	case l.doubted():
		return l.Overdue < other.Overdue
	}
	return l.MinRTT+shortPart*l.Best < (other.MinRTT+shortPart*other.Best)*7/8
}

// late reports whether a symbol sent on the path now would miss the part's deadline.
func (l *lane) late(now time.Duration, p *outgoing) bool {
	return p.racing() && now+l.queue+l.MinRTT/2 > p.due()
}

// outlook is how a part stands, as one path sees it.
type outlook struct {
	// ignored are the other paths whose symbols in flight are not to be counted on.
	ignored pathSet
	// channel is the loss that those counted on will meet.
	channel Channel
	// sooner is how many symbols the others could deliver before one from this path,
	// and inTime how many before the deadline.
	sooner, inTime int
	// better says that another can still be in time, and this one cannot.
	better bool
}

func (s *Sender) outlook(now time.Duration, l *lane, p *outgoing) outlook {
	o := outlook{channel: p.forecast(l)}
	if len(s.lanes) == 1 {
		return o
	}
	weight := float64(p.on(l.ID).flying + 1)
	lost := weight * o.channel.Loss
	burst := lost * o.channel.Burst
	for _, other := range s.lanes {
		if other == l {
			continue
		}
		// What a path in reserve sends is for safety, and takes nothing off the free ones.
		if other.doubted() || other.queue > 0 && other.late(now, p) || !l.Metered && s.use(other, p) == reserve {
			o.ignored = o.ignored.with(other.ID)
		} else if flying := float64(p.on(other.ID).flying); flying > 0 {
			channel := p.forecast(other)
			weight, lost, burst = weight+flying, lost+flying*channel.Loss, burst+flying*channel.Loss*channel.Burst
		}
		if !s.helps(other, p) {
			continue
		}
		o.sooner += int(max(l.delay()+l.Interval-other.delay()-1, 0) / other.Interval)
		if p.racing() {
			o.inTime += int(max(p.lastChance(other.Path)-now-other.queue, 0) / other.Interval)
			o.better = o.better || l.late(now, p) && !other.late(now+other.Interval, p)
		}
	}
	if lost > 0 {
		o.channel = Channel{Loss: lost / weight, Burst: burst / lost}
	}
	return o
}

// laterStart returns the latest time at which another path could start on spare
// symbols that would take this one so long. By then there is more news.
func (s *Sender) laterStart(l *lane, p *outgoing, takes time.Duration) (latest time.Duration) {
	for _, other := range s.lanes {
		if other != l && s.helps(other, p) {
			scaled := time.Duration(float64(takes) * float64(other.Interval) / float64(l.Interval))
			latest = max(latest, p.lastChance(other.Path)-scaled-other.queue)
		}
	}
	return latest
}

// startOf is when a path has to start on so many symbols for them to arrive in time.
func (l *lane) startOf(p *outgoing, count int) time.Duration {
	return p.lastChance(l.Path) - l.queue - time.Duration(float64(count)*float64(l.Interval)/(1-l.channel.Loss))
}

// cover returns a block that would be short if another path stalled, and when to send
// for it. That is at the last moment, and only if the risk is worth the bytes.
func (s *Sender) cover(now time.Duration, l *lane, p *outgoing, o outlook) (block int, at time.Duration) {
	at = Never
	trust := 1 / (1 + s.missed*s.missed/(usualMissed*usualMissed))
	price := freePrice * trust
	if l.Metered {
		price = meteredPrice
	}
	for _, other := range s.lanes {
		if other == l || o.ignored.has(other.ID) || p.on(other.ID).flying == 0 {
			continue
		}
		at = min(at, now+max(other.patience()-other.Overdue, 0)+time.Millisecond) // it may be doubted by then
		if !p.racing() {
			continue
		}
		count, i := p.lacking(o.ignored.with(other.ID), func(need int) int { return p.forecast(l).spare(need, 1) })
		if count == 0 {
			continue
		}
		start := l.startOf(p, int(float64(count)*(3-2*trust)))
		if !p.worthCovering(now, other, count, price) {
			start = max(start, now+other.patience()/8)
		}
		if start < at {
			block, at = i, start
		}
	}
	return block, at
}

// worthCovering reports whether to need fewer than count symbols of a path, at a price for the whole part.
func (p *outgoing) worthCovering(now time.Duration, l *lane, count int, price float64) bool {
	leg := p.on(l.ID)
	risk := func(count int) float64 {
		if count == 0 {
			return 0
		}
		more := time.Duration(float64(count-leg.flying) * float64(l.Interval) / (1 - l.channel.Loss))
		arrives := leg.arrivesAt + more
		if more > 0 {
			arrives = now + l.queue + more + l.MinRTT/2
		}
		return l.risk(time.Duration(count)*l.Interval, p.due()-arrives)
	}
	present := risk(count)
	for _, fewer := range [...]int{count * 3 / 4, count / 2, 0} {
		if present-risk(fewer) > price*float64(count-fewer)/float64(p.header.Symbols()) {
			return true
		}
	}
	return false
}

// joint is the paths taken as one.
func (s *Sender) joint() Path {
	if len(s.lanes) == 1 {
		return s.lanes[0].Path
	}
	joint, rate := Path{MinRTT: Never}, 0.0
	for _, l := range s.lanes {
		joint.MinRTT, joint.RTT, rate = min(joint.MinRTT, l.MinRTT), max(joint.RTT, l.RTT), rate+1/float64(l.Interval)
		joint.Measured = joint.Measured || l.Measured
	}
	joint.Interval = time.Duration(1 / rate)
	return joint
}
