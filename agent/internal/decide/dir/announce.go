package dir

import (
	"math"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/internal/variant"
)

const (
	// lossy is the loss share above which control is worth repeating early.
	lossy      = 0.01
	maxPollGap = time.Second
	maxHeaders = 4
	shortPart  = 8 // symbols
	// headerRoom is what a usual Data Header takes of a packet.
	headerRoom = 200
	// Parts that start at most streamGap apart are a stream, in which each shows the fate of the last.
	streamGap = 20 * time.Millisecond
)

// Control appends the next control message that is due to buf, and returns it
// with its tag, which is zero if its fate is of no interest. If none is due, it
// returns nil and the time when one will be.
func (s *Sender) Control(now time.Duration, path Path, buf []byte) (datagram []byte, tag uint64, wake time.Duration) {
	if path.Stalled {
		return nil, 0, Never // the link's own probes will find the peer
	}
	l := s.lane(path)
	if n := len(s.cancels); n > 0 && s.lead(nil) == l {
		block := s.cancels[n-1]
		s.cancels = s.cancels[:n-1]
		return wire.Cancel{Block: block}.Append(buf), 0, now
	}
	wake = Never
	for _, p := range s.live {
		// Any path but the lead looks after only what it has in flight.
		lead := s.lead(p) == l || p.lateForAnswer() && s.lead(nil) == l
		if p.held(path) || !lead && p.on(l.ID).flying == 0 {
			continue
		}
		headerAt, pollAt := p.nextHeader(now, l), p.nextPoll(now, l, !lead || p == s.live[0] && l.windowFull())
		pollAt = max(pollAt, s.nextPart(p, l))
		switch {
		case headerAt <= now:
			datagram, tag = p.announce(now, l, buf)
			return datagram, tag, now
		case pollAt <= now:
			leg := p.on(l.ID)
			leg.polls, leg.pollAt = leg.polls+1, now
			datagram = wire.Poll{First: p.header.First, Check: !p.plan.waitsForNack() && !p.carried && p.whole(), Sent: p.askFor}.Append(buf)
			p.outcome.Sent, l.sentAt, p.askFor = p.outcome.Sent+len(datagram), now, 0
			return datagram, 0, now
		}
		wake = min(wake, headerAt, pollAt)
	}
	return nil, 0, wake
}

// nextPart is how long a short part's poll can wait for the next part of a stream, whose
// acknowledgement would say as much. It is zero if there is no stream, or no time.
func (s *Sender) nextPart(p *outgoing, l *lane) time.Duration {
	if s.gap > streamGap || !p.short() || p.whole() || p.abandoned() {
		return 0
	}
	expected := s.addedAt + s.gap + s.gap/4
	if followed := max(l.sentAt, s.addedAt) > max(p.symbolAt, p.on(l.ID).headerAt); !followed && p.racing() && expected+l.RTT > p.lastChance(l.Path) {
		return 0
	}
	return expected
}

// lateForAnswer reports whether the deadline has gone by with only the Result to come.
// A metered path sends no more of such a part, but may ask after it.
func (p *outgoing) lateForAnswer() bool { return p.hopeless && (p.abandoned() || p.whole()) }

// announce appends a copy of the Data Header for one path to buf.
func (p *outgoing) announce(now time.Duration, l *lane, buf []byte) (datagram []byte, tag uint64) {
	h, leg := &p.header, p.on(l.ID)
	leg.headersSent, leg.headersFlying, leg.headerAt = leg.headersSent+1, leg.headersFlying+1, now
	h.Clock, h.Age, h.RTT, h.AckEvery = now, now-p.origin, l.MinRTT, leg.AckEvery
	datagram = h.Append(buf)
	p.announced, p.again, p.outcome.Sent, l.sentAt, l.ackEvery = true, false, p.outcome.Sent+len(datagram), now, leg.AckEvery
	return datagram, tagOf(h.First, l, tagHeader)
}

// short reports whether the Data Header follows the symbols, so that it shares a
// packet with the last. For a few symbols, a packet of its own would be a large cost.
func (p *outgoing) short() bool {
	return !p.wary && !p.carried && !p.plan.waitsForNack() && p.header.Symbols() <= shortPart
}

// awaitsHeader reports whether no symbol may go yet.
func (p *outgoing) awaitsHeader() bool {
	return p.carried || p.wary && !p.headerArrived || !p.announced && !p.short()
}

// nextHeader is when the Data Header goes next. It goes again when it is lost.
// If the deadline leaves no time to find that out, copies go a burst apart.
func (p *outgoing) nextHeader(now time.Duration, l *lane) time.Duration {
	leg := p.on(l.ID)
	switch {
	case p.headerArrived || p.waiting || p.abandoned() || p.short() && p.shortfall() > 0:
		return Never
	case leg.headersFlying == 0 || p.again:
		return now
	case !p.racing():
		return Never
	case p.short() && p.header.Size > 0 && p.header.Size+headerRoom <= p.plan.SymbolSize:
		// It shares the fate of the one symbol in its packet, so a copy is of use only beside another.
		if leg.headersSent < p.blocks[0].sent && leg.flying > 0 {
			return now
		}
		return Never
	}
	channel := p.forecast(l)
	gap := max(time.Duration(4*channel.Burst)*l.Interval, 4*time.Millisecond)
	left := p.lastChance(l.Path) - leg.headerAt
	copies := int(math.Ceil(math.Log(0.002) / math.Log(max(channel.Loss, 0.002))))
	if leg.headersFlying >= min(copies, maxHeaders) || left > time.Duration(copies-leg.headersFlying)*(l.RTT+gap)+gap || left < 0 {
		return Never
	}
	return leg.headerAt + max(min(gap, left/2), l.Interval)
}

// nextPoll is when to ask after a part whose symbols have stopped, or are blocked
// by the window. While there is time to repair a lost tail, polls follow it closely.
// Those only draw an acknowledgement, so they wait until nothing else has been sent.
func (p *outgoing) nextPoll(now time.Duration, l *lane, blocked bool) time.Duration {
	if p.askFor > 0 {
		return now
	} else if p.carried || !p.abandoned() && (p.plan.waitsForNack() && p.firstOwed() >= 0 || !p.plan.waitsForNack() && p.shortfall() > 0 && !blocked) {
		return Never // its next symbol will do as well
	}
	leg := p.on(l.ID)
	slow := min(max(l.RTT+l.RTT/4+l.Backlog+5*time.Millisecond, (leg.pollAt-leg.symbolAt)/2), maxPollGap)
	switch repairable := (!p.racing() || now+l.RTT < p.lastChance(l.Path)) && !p.plan.Change.Has(variant.NoTailPolls); {
	case p.plan.waitsForNack() || p.abandoned() || p.whole():
		return leg.pollAt + slow
	case !p.racing() && leg.polls > 1: // with no deadline, a long queue is not worth adding to
		return l.sentAt + min(slow<<min(leg.polls-2, 4), maxPollGap)
	case repairable && leg.polls == 0:
		return l.sentAt + 2*l.Interval + time.Millisecond
	case repairable && l.channel.Loss > lossy && leg.pollAt-leg.symbolAt < 2*l.RTT+50*time.Millisecond:
		return l.sentAt + min(max(l.RTT/4, 4*l.Interval), slow)
	}
	return l.sentAt + slow
}
