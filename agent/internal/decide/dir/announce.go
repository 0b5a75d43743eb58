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
		headerAt, pollAt := m.nextHeader(now, path, channel), m.nextPoll(now, path, channel, m == s.live[0] && s.windowFull(path))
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
		m.outcome.Sent += len(datagram)
		return datagram, tag, now
	}
	return nil, 0, wake
}

// nextHeader is when the Data Header goes next. It goes again when it is lost.
// If the deadline leaves no time to find that out, copies go a burst apart.
func (m *outgoing) nextHeader(now time.Duration, path Path, channel Channel) time.Duration {
	switch {
	case m.headerArrived || m.abandoned():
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

// nextPoll is when to ask after a message whose symbols have stopped, or are
// blocked by the window. While
// there is time to repair a lost tail, polls follow it closely.
func (m *outgoing) nextPoll(now time.Duration, path Path, channel Channel, blocked bool) time.Duration {
	if !m.abandoned() && (m.plan.waitsForNack() && m.firstOwed() >= 0 || !m.plan.waitsForNack() && m.shortfall() > 0 && !blocked) {
		return Never // its next symbol will do as well
	}
	slow := min(max(path.RTT+path.RTT/4+path.Backlog+5*time.Millisecond, (m.pollAt-m.symbolAt)/2), maxPollGap)
	repairable := !m.racing() || now+path.RTT < m.lastChance(path)
	if m.plan.waitsForNack() || m.abandoned() || !repairable || m.whole() {
		return m.pollAt + slow
	}
	if m.polls == 0 {
		return m.pollAt + 2*path.Interval + time.Millisecond
	}
	if channel.Loss > lossy && m.pollAt-m.symbolAt < 2*path.RTT+50*time.Millisecond {
		return m.pollAt + min(max(path.RTT/4, 4*path.Interval), slow)
	}
	return m.pollAt + slow
}
