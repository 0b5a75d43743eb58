package emu

import "time"

// channel is the air that all endpoints of a link with a MAC share. Link.mu guards it.
type channel struct {
	waiting queue         // the frames of both sides, in the order they were written
	queued  [2]int        // how many of them each side wrote
	retry   int           // attempts that the first frame has had
	freeAt  time.Duration // when the latest attempt ends

	othersAirtime time.Duration // up to othersCounted
	othersCounted time.Duration
}

// enqueue adds a frame. The link must have advanced to the time it was written.
func (ch *channel) enqueue(p *packet) {
	ch.freeAt = max(ch.freeAt, p.written)
	ch.queued[p.from.side]++
	ch.waiting.push(p)
}

// sendFrames plays out the attempts that have begun by now.
func (l *Link) sendFrames(now time.Duration) {
	for ch := &l.channel; ch.waiting.head != nil && ch.freeAt <= now; {
		p := ch.waiting.head
		stats := &l.directions[p.from.side].stats
		if ch.retry == 0 {
			l.leaveQueue(p, ch.freeAt)
		} else {
			stats.Retries++
		}
		if isMulticast(p.to) {
			sent := l.pattern.multicastAttempt(p.from.side, ch.freeAt, len(p.payload))
			l.takeAir(p, sent)
			l.transmitMulticast(ch.dequeue(), sent.arrives)
			continue
		}
		sent := l.pattern.attempt(p.from.side, ch.freeAt, len(p.payload), ch.retry)
		l.takeAir(p, sent)
		arrives := sent.arrives && !l.lost(p, l.conns[p.to])
		if !arrives && ch.retry < l.pattern.profile.MAC.Retries {
			ch.retry++
			continue
		}
		l.transmit(ch.dequeue(), arrives)
	}
}

// takeAir gives the channel to one attempt at p.
func (l *Link) takeAir(p *packet, sent transmission) {
	l.channel.freeAt = sent.end
	l.directions[p.from.side].stats.Airtime += sent.end - sent.start
	p.start, p.arrival = sent.start, sent.end+l.pattern.profile.RTT/2
}

// dequeue removes the first frame, which has had its last attempt.
func (ch *channel) dequeue() *packet {
	p := ch.waiting.pop()
	ch.retry = 0
	ch.queued[p.from.side]--
	return p
}

// survey adds what a driver tells of the whole channel.
func (l *Link) survey(s *Stats, now time.Duration) {
	ch := &l.channel
	for ; l.pattern.profile.MAC.Others > 0 && ch.othersCounted+othersSlot <= now; ch.othersCounted += othersSlot {
		if l.pattern.takenByOthers(ch.othersCounted) {
			ch.othersAirtime += othersSlot
		}
	}
	s.Bitrate, s.Active = phyRates[l.pattern.chosenRate(now, 0)], now
	s.Busy = ch.othersAirtime + l.directions[Vehicle].stats.Airtime + l.directions[Roadside].stats.Airtime
}
