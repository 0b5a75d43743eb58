package dir

import (
	"math"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

const (
	// lossy is the loss share above which control is worth repeating early.
	lossy        = 0.01
	maxPollGap   = time.Second
	maxHeaders   = 4
	shortMessage = 8 // symbols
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
	for _, m := range s.live {
		if m.held(path) {
			continue
		}
		headerAt, pollAt := m.nextHeader(now, path, channel), m.nextPoll(now, s.sentAt, path, channel, m == s.live[0] && s.windowFull(path))
		switch {
		case headerAt <= now:
			m.headersSent++
			m.headersFlying++
			m.headerAt = now
			m.header.Clock, m.header.Age, m.header.RTT = now, now-m.origin, path.MinRTT
			datagram, tag = m.header.Append(buf), m.header.First<<tagShift|tagHeader
		case pollAt <= now:
			m.polls++
			m.pollAt = now
			datagram = wire.Poll{First: m.header.First, Check: !m.plan.waitsForNack() && m.whole()}.Append(buf)
		default:
			wake = min(wake, headerAt, pollAt)
			continue
		}
		m.outcome.Sent, s.sentAt = m.outcome.Sent+len(datagram), now
		return datagram, tag, now
	}
	return nil, 0, wake
}

// short reports whether the Data Header follows the symbols, so that it shares a
// packet with the last. For a few symbols, a packet of its own would be a large cost.
func (m *outgoing) short() bool {
	return !m.wary && !m.plan.waitsForNack() && m.header.Symbols() <= shortMessage
}

// awaitsHeader reports whether no symbol may go yet.
func (m *outgoing) awaitsHeader() bool {
	return m.wary && !m.headerArrived || m.headersSent == 0 && !m.short()
}

// nextHeader is when the Data Header goes next. It goes again when it is lost.
// If the deadline leaves no time to find that out, copies go a burst apart.
func (m *outgoing) nextHeader(now time.Duration, path Path, channel Channel) time.Duration {
	switch {
	case m.headerArrived || m.abandoned() || m.short() && m.shortfall() > 0:
		return Never
	case m.headersFlying == 0:
		return now
	case !m.racing():
		return Never
	}
	gap := max(time.Duration(4*channel.Burst)*path.Interval, 4*time.Millisecond)
	left := m.lastChance(path) - m.headerAt
	copies := int(math.Ceil(math.Log(0.002) / math.Log(max(channel.Loss, 0.002))))
	if m.headersFlying >= min(copies, maxHeaders) || left > time.Duration(copies-m.headersFlying)*(path.RTT+gap)+gap || left < 0 {
		return Never
	}
	return m.headerAt + max(min(gap, left/2), path.Interval)
}

// nextPoll is when to ask after a message whose symbols have stopped, or are blocked
// by the window. While there is time to repair a lost tail, polls follow it closely.
// Those only draw an acknowledgement, so they wait until nothing else has been sent.
func (m *outgoing) nextPoll(now, sentAt time.Duration, path Path, channel Channel, blocked bool) time.Duration {
	if !m.abandoned() && (m.plan.waitsForNack() && m.firstOwed() >= 0 || !m.plan.waitsForNack() && m.shortfall() > 0 && !blocked) {
		return Never // its next symbol will do as well
	}
	slow := min(max(path.RTT+path.RTT/4+path.Backlog+5*time.Millisecond, (m.pollAt-m.symbolAt)/2), maxPollGap)
	switch repairable := !m.racing() || now+path.RTT < m.lastChance(path); {
	case m.plan.waitsForNack() || m.abandoned() || m.whole():
		return m.pollAt + slow
	case repairable && m.polls == 0:
		return sentAt + 2*path.Interval + time.Millisecond
	case repairable && channel.Loss > lossy && m.pollAt-m.symbolAt < 2*path.RTT+50*time.Millisecond:
		return sentAt + min(max(path.RTT/4, 4*path.Interval), slow)
	}
	return sentAt + slow
}
