// Package cast decides what a node broadcasts. One repair symbol mends a different loss at each
// receiver, so a multicast symbol is sent for as long as it is expected to save more airtime than
// it takes. That one rule chooses between broadcast and unicast, sizes the repair, and leaves a
// receiver that is far worse than the rest to unicast. Package dir keeps each receiver's connection.
//
// Like dir, it does no I/O, starts no goroutine and reads no clock.
package cast

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

// Never is the time of what has no deadline, and the wake-up time of a Sender that only an event can move.
const Never = time.Duration(math.MaxInt64)

const (
	// leastGain is how many times its own airtime a multicast symbol must save. No one receiver
	// counts for more than one, so a lone receiver always gets unicast, with its retries and fates.
	leastGain = 1.15
	// handOver is how much more unicast costs once a broadcast has begun, for the polls that come first.
	// It also keeps a close choice from going back and forth.
	handOver = 1.35
	// missRisk is the chance of a miss, at each receiver, that spare symbols leave.
	missRisk = 0.002
	// gatherPatience is how long a part whose turn has come waits for members that are expected.
	gatherPatience = 20 * time.Millisecond
	// majorityPatience is that wait while most are missing, as when they are still finishing the part before.
	majorityPatience = time.Second
	// A part that others' deadlines keep off the air still gets one symbol in starvedShare.
	starvedShare = 64
	// leastSteps is how many gaps between symbols it takes to measure a rate.
	leastSteps = 3
	// ipOverhead is the IPv6 and UDP headers.
	ipOverhead = 48
)

// Conditions are what the rest of the node says of the channel.
type Conditions struct {
	// Ahead, if not zero, is the deadline of a part that is using the radio until AheadUntil.
	Ahead, AheadUntil time.Duration
	// ReadyAt is when the node's airtime limit allows another packet.
	ReadyAt time.Duration
	// Load is the share of time that the channel is busy.
	Load    float64
	HasLoad bool
}

// Sender sends a node's broadcast parts.
type Sender struct {
	Conditions
	parts      []*Part // by deadline, and then by age
	pacer      pacer
	encoder    encoder
	latestDue  time.Duration
	announceAt time.Duration // when the next Data Header may go
}

// NewSender takes the link's nominal rate in bit/s.
func NewSender(rate float64) *Sender { return &Sender{pacer: newPacer(rate)} }

// Add starts a part. Its caller bounds their number.
func (s *Sender) Add(p *Part) {
	at, _ := slices.BinarySearchFunc(s.parts, p.due, func(other *Part, due time.Duration) int { return cmp.Or(cmp.Compare(other.due, due), -1) })
	s.parts = slices.Insert(s.parts, at, p)
}

// Remove ends a part. Its key is not used again.
func (s *Sender) Remove(p *Part) {
	s.parts = slices.DeleteFunc(s.parts, func(other *Part) bool { return other == p })
	for _, m := range slices.Backward(p.members) {
		m.release()
	}
}

// Interval is the time between full packets, and measured says that the channel has shown it.
func (s *Sender) Interval(now time.Duration) (interval time.Duration, measured bool) {
	if s.pacer.rest(now); !s.pacer.measured(now) {
		return s.pacer.interval(), false
	}
	return min(s.pacer.interval(), s.airtime(now, nil)*9/8), true
}

// airtime is that of one full multicast packet. Until a queue has shown it, a radio is taken to
// use the usual basic rate, and any other link to carry multicast to r as it does unicast.
func (s *Sender) airtime(now time.Duration, r *Receiver) time.Duration {
	switch p := &s.pacer; {
	case p.measured(now): // on a busy channel that is only this node's share, so it has a bound
		return min(time.Duration(float64(time.Second)/p.peak), max(Airtime(lowestRate), time.Duration(float64(time.Second)/p.least/8)))
	case r.Bitrate > 0:
		return Airtime(min(usualRate, float64(r.Bitrate)))
	}
	return r.Unicast
}

// gain is the share of its own airtime that a multicast symbol saves, at a receiver that needs one.
func (s *Sender) gain(now time.Duration, r *Receiver) float64 {
	unicast := max(r.Unicast, Airtime(highestRate))
	return min((1-r.loss())*float64(unicast)/float64(max(s.airtime(now, r), 1)), 1)
}

// Pays reports whether a broadcast to these receivers would take less air than unicast.
func (s *Sender) Pays(now time.Duration, receivers []*Receiver) bool {
	sum := 0.0
	for _, r := range receivers {
		sum += s.gain(now, r)
	}
	return sum > leastGain
}

// Report takes a member's. It returns false if the member has heard symbols that were never sent.
func (s *Sender) Report(now time.Duration, m *Member, r *wire.Report) (genuine bool) {
	p := m.part
	if max(r.Latest, r.Polled, r.Heard+r.Lost) > len(p.log) {
		m.Spoiled(now)
		m.release()
		return false
	}
	loss := m.take(now, r)
	// Only what was asked for counts, or one member could set the pace by reporting often.
	if r.Polled > 0 && m.owed > 0 {
		m.owed--
		s.makeRoom(now, m)
	}
	if r.Asked && m.answer(r.Latest) && r.Steps >= leastSteps && r.Steps < r.Latest {
		first, asked := p.log[r.Latest-1-r.Steps], p.log[r.Latest-1]
		rate := func(span time.Duration) float64 {
			return min(float64(asked.count-first.count)/max(span, 1).Seconds(), s.pacer.most)
		}
		s.pacer.take(now, answer{
			count: asked.count, rtt: m.MinRTT, delay: now - asked.at - m.MinRTT, left: rate(asked.at - first.at), arrived: rate(r.Span), loss: loss,
		}, &s.Conditions)
	}
	return true
}

// Result takes what a member's Result says that it heard.
func (s *Sender) Result(now time.Duration, m *Member, r wire.Reception) {
	if s.makeRoom(now, m); r.Heard > 0 && r.Heard+r.Lost <= len(m.part.log) {
		m.take(now, &wire.Report{Reception: r, Latest: len(m.part.log)})
	}
}

// LatestDue is the priority of the latest packet over unicast: a deadline, or Never.
func (s *Sender) LatestDue() time.Duration { return s.latestDue }

// Next writes the packet that is to go now over buf. If none is, it returns nil and the
// time when one may be. It also polls and releases members.
func (s *Sender) Next(now time.Duration, buf []byte) (packet []byte, wake time.Duration, err error) {
	var chosen *Part
	var block int
	wake, queue := s.announce(now), s.pacer.queue+2*s.pacer.interval()+time.Millisecond
	for _, p := range s.parts {
		if len(p.members) == 0 || chosen != nil && len(p.log) == 0 && chosen.priority(now) <= p.priority(now) {
			p.waitFrom = now
			continue
		}
		if start := p.waitFrom + p.gatherTime(); !p.gathered && p.Joined < p.expected && now < start {
			wake = min(wake, start)
			continue
		}
		p.gathered = true
		i := p.pick(func(m *Member) float64 { return min(handOver*s.gain(now, m.Receiver), 1) }, leastGain)
		if p.drops && now+queue+p.members[0].MinRTT/2 > p.due+2*s.pacer.interval() {
			i = -1
		}
		if i < 0 {
			wake = min(wake, p.settle(now, queue))
			var spareAt time.Duration
			i, spareAt = s.spare(now, p, queue)
			wake = min(wake, spareAt)
		} else if p.priority(now) != Never || s.pacer.blind() {
			wake = min(wake, p.probe(now, queue))
		}
		if i >= 0 && (chosen == nil || p.priority(now) < chosen.priority(now)) {
			chosen, block = p, i
		}
	}
	if chosen == nil {
		return nil, wake, nil
	}
	at := max(s.pacer.nextAt, s.ReadyAt)
	if s.Ahead != 0 && s.Ahead < chosen.priority(now) {
		at = max(at, min(s.AheadUntil, s.pacer.sentAt+starvedShare*s.pacer.interval()))
	}
	if at > now {
		return nil, min(wake, at), nil
	}
	packet, err = s.seal(now, chosen, block, buf)
	return packet, now, err
}

// gatherTime is how long the part waits for its members. To start without most would leave each to unicast as it came.
func (p *Part) gatherTime() time.Duration {
	if 2*p.Joined > p.expected {
		return gatherPatience
	}
	return min(max((p.due-p.waitFrom)/16, gatherPatience), majorityPatience)
}

// announce lets the members' Data Headers go one at a time, between symbols. All at once, they
// and their answers would fill the radio's queue. A member keeps the symbols that come before its own.
// It returns when to call it again.
func (s *Sender) announce(now time.Duration) (wake time.Duration) {
	for _, p := range s.parts {
		for _, m := range p.members {
			if !m.needsHeader(now, &s.pacer) {
				continue
			} else if now < s.announceAt {
				return s.announceAt
			}
			m.Again = m.Announced()
			m.headers, m.announcedAt, m.announcedAfter = m.headers+1, now, s.pacer.count
			s.announceAt = now + 2*s.makeRoom(now, m) + max(s.pacer.queue-queueTarget, 0)/8
			m.notify()
		}
	}
	return Never
}

// makeRoom delays the symbols for one control message to or from a member, and returns by how long. On a radio,
// that and its acknowledgement take over half as long as a symbol. The queue absorbs some of it for the first few.
func (s *Sender) makeRoom(now time.Duration, m *Member) time.Duration {
	cost := min(s.pacer.interval()*2/3, m.Unicast)
	if !InCrowd(m.Number) {
		cost /= 3
	}
	s.pacer.nextAt = max(s.pacer.nextAt, now-cost) + cost
	return cost
}

// pick returns the next block in turn for which the members that may lack it weigh more than least, or else -1.
func (p *Part) pick(weight func(*Member) float64, least float64) int {
	for n := range p.blocks {
		i, sum := (p.cursor+n)%len(p.blocks), 0.0
		for _, m := range p.members {
			if sum += m.lacks(i) * weight(m); sum > least && p.blocks[i].sent < wire.IDs {
				return i
			}
		}
	}
	return -1
}

// spare picks a block once the deadline leaves no time to poll a member and repair by unicast. Otherwise it returns -1, and when that will be.
func (s *Sender) spare(now time.Duration, p *Part, queue time.Duration) (block int, wake time.Duration) {
	const rounds, repair = 3, 24
	var rtt time.Duration
	for _, m := range p.members {
		rtt = max(rtt, m.RTT)
	}
	last := p.due - queue - rtt/2
	switch start := last - rounds*rtt - repair*s.pacer.interval(); {
	case p.due == Never || now > last || len(p.log) == 0:
		return -1, Never
	case now < start:
		return -1, start
	}
	return p.pick(func(m *Member) float64 {
		if m.covered == len(p.log) && len(p.members) == 1 {
			return 0 // it is about to be released
		}
		return 1
	}, missRisk*float64(p.Joined)/float64(len(p.blocks))), Never
}

func (s *Sender) seal(now time.Duration, p *Part, block int, buf []byte) ([]byte, error) {
	id, data, err := s.encoder.symbol(p, block)
	if err != nil {
		return nil, err
	}
	symbol := Symbol{Sequence: uint16(len(p.log)), Block: uint8(block), ID: id, Data: data}
	if s.pacer.send(now, len(data)+Overhead+ipOverhead, &s.Conditions) {
		if p.askNext++; p.askNext >= len(p.members) || !p.members[p.askNext].Announced() {
			p.askNext = 0
		}
		symbol.Ask = p.members[p.askNext].Number
	}
	p.log, p.cursor = append(p.log, sent{now, s.pacer.count, uint8(block), symbol.Ask}), block+1
	p.Bytes, s.latestDue = p.Bytes+len(data)+Overhead, p.priority(now)
	return p.cipher.Seal(buf, symbol), nil
}
