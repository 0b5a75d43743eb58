package dir

import (
	"math"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

const (
	// lossy is the loss share above which control is worth repeating early.
	lossy      = 0.01
	maxPollGap = time.Second
	maxHeaders = 4
	shortPart  = 8 // symbols
)

// Control appends the next control message that is due to buf, and returns it
// with its tag, which is zero if its fate is of no interest. If none is due, it
// returns nil and the time when one will be.
func (s *Sender) Control(now time.Duration, path Path, buf []byte) (datagram []byte, tag uint64, wake time.Duration) {
	if path.Stalled {
		return nil, 0, Never // the link's own probes will find the peer
	}
	if n := len(s.cancels); n > 0 {
		block := s.cancels[n-1]
		s.cancels = s.cancels[:n-1]
		return wire.Cancel{Block: block}.Append(buf), 0, now
	}
	channel := s.estimator.channel()
	wake = Never
	for _, p := range s.live {
		if p.held(path) {
			continue
		}
		headerAt, pollAt := p.nextHeader(now, path, p.forecast(channel)), p.nextPoll(now, s.sentAt, path, channel, p == s.live[0] && s.windowFull(path))
		switch {
		case headerAt <= now:
			p.headersSent++
			p.headersFlying++
			p.headerAt = now
			p.header.Clock, p.header.Age, p.header.RTT = now, now-p.origin, path.MinRTT
			datagram, tag = p.header.Append(buf), p.header.First<<tagShift|tagHeader
		case pollAt <= now:
			p.polls++
			p.pollAt = now
			datagram = wire.Poll{First: p.header.First, Check: !p.plan.waitsForNack() && p.whole()}.Append(buf)
		default:
			wake = min(wake, headerAt, pollAt)
			continue
		}
		p.outcome.Sent, s.sentAt = p.outcome.Sent+len(datagram), now
		return datagram, tag, now
	}
	return nil, 0, wake
}

// short reports whether the Data Header follows the symbols, so that it shares a
// packet with the last. For a few symbols, a packet of its own would be a large cost.
func (p *outgoing) short() bool {
	return !p.wary && !p.plan.waitsForNack() && p.header.Symbols() <= shortPart
}

// awaitsHeader reports whether no symbol may go yet.
func (p *outgoing) awaitsHeader() bool {
	return p.wary && !p.headerArrived || p.headersSent == 0 && !p.short()
}

// nextHeader is when the Data Header goes next. It goes again when it is lost.
// If the deadline leaves no time to find that out, copies go a burst apart.
func (p *outgoing) nextHeader(now time.Duration, path Path, channel Channel) time.Duration {
	switch {
	case p.headerArrived || p.abandoned() || p.short() && p.shortfall() > 0:
		return Never
	case p.headersFlying == 0:
		return now
	case !p.racing():
		return Never
	}
	gap := max(time.Duration(4*channel.Burst)*path.Interval, 4*time.Millisecond)
	left := p.lastChance(path) - p.headerAt
	copies := int(math.Ceil(math.Log(0.002) / math.Log(max(channel.Loss, 0.002))))
	if p.headersFlying >= min(copies, maxHeaders) || left > time.Duration(copies-p.headersFlying)*(path.RTT+gap)+gap || left < 0 {
		return Never
	}
	return p.headerAt + max(min(gap, left/2), path.Interval)
}

// nextPoll is when to ask after a part whose symbols have stopped, or are blocked
// by the window. While there is time to repair a lost tail, polls follow it closely.
// Those only draw an acknowledgement, so they wait until nothing else has been sent.
func (p *outgoing) nextPoll(now, sentAt time.Duration, path Path, channel Channel, blocked bool) time.Duration {
	if !p.abandoned() && (p.plan.waitsForNack() && p.firstOwed() >= 0 || !p.plan.waitsForNack() && p.shortfall() > 0 && !blocked) {
		return Never // its next symbol will do as well
	}
	slow := min(max(path.RTT+path.RTT/4+path.Backlog+5*time.Millisecond, (p.pollAt-p.symbolAt)/2), maxPollGap)
	switch repairable := !p.racing() || now+path.RTT < p.lastChance(path); {
	case p.plan.waitsForNack() || p.abandoned() || p.whole():
		return p.pollAt + slow
	case repairable && p.polls == 0:
		return sentAt + 2*path.Interval + time.Millisecond
	case repairable && channel.Loss > lossy && p.pollAt-p.symbolAt < 2*path.RTT+50*time.Millisecond:
		return sentAt + min(max(path.RTT/4, 4*path.Interval), slow)
	}
	return sentAt + slow
}
