package emu

import (
	"container/heap"
	"net/netip"
	"time"
)

// The functions here stand in the order that a packet meets them. All of them
// need Link.mu.

const (
	maxFlying   = 1 << 16 // packets between transmission and arrival
	maxReceived = 4096    // unread packets at one endpoint
)

type direction struct {
	waiting queue
	freeAt  time.Duration // when the last accepted packet will have been transmitted
	inOrder time.Duration // see Pattern.delayed
	stats   Stats
}

// send gives a copy of payload its turn on the air.
func (l *Link) send(from *Conn, to netip.AddrPort, payload []byte, field ecn) {
	now := l.now()
	l.advance(now)
	d := &l.directions[from.side]
	d.stats.Packets++
	d.stats.Bytes += int64(len(payload))
	if isMulticast(to) {
		d.stats.Multicast += int64(len(payload))
	}
	switch {
	case !l.pattern.fits(len(payload)):
		d.stats.Oversize++
		return
	case d.waiting.length+l.channel.queued[from.side] >= l.pattern.profile.Queue:
		d.stats.Dropped++
		return
	}
	p := l.newPacket(from, to, payload)
	if p.ecn, p.written = field, now; l.pattern.profile.MAC != nil {
		l.channel.enqueue(p)
	} else {
		p.start, d.freeAt = l.pattern.occupy(from.side, max(now, d.freeAt), len(payload))
		p.arrival = d.freeAt + l.pattern.profile.RTT/2
		l.leaveQueue(p, p.start)
		d.waiting.push(p)
	}
	l.advance(now)
	l.arm(now)
}

// leaveQueue notes that the packet's wait ends at t.
func (l *Link) leaveQueue(p *packet, t time.Duration) {
	stats, waited := &l.directions[p.from.side].stats, t-p.written
	stats.delays[delayBucket(waited)]++
	if limit := l.pattern.profile.MarkAbove; limit > 0 && waited > limit && p.ecn != notECT {
		p.ecn = congestionExperienced
		stats.Marked++
	}
}

// arm makes sure that the timer fires by the next possible arrival.
func (l *Link) arm(now time.Duration) {
	next := forever
	if len(l.flying) > 0 {
		next = l.flying[0].arrival
	}
	for side := range l.directions {
		if p := l.directions[side].waiting.head; p != nil {
			next = min(next, p.arrival)
		}
	}
	if l.channel.waiting.head != nil {
		next = min(next, l.channel.freeAt+l.pattern.profile.RTT/2)
	}
	if next < l.wakeAt {
		l.wakeAt = next
		l.timer.Reset(next - now)
	}
}

// advance plays out all that has happened by now. It never brings the next
// arrival closer, so the timer stays good.
func (l *Link) advance(now time.Duration) {
	for side := range l.directions {
		waiting := &l.directions[side].waiting
		for waiting.head != nil && waiting.head.start <= now {
			if p := waiting.pop(); isMulticast(p.to) {
				l.transmitMulticast(p, true)
			} else {
				l.transmit(p, !l.lost(p, l.conns[p.to]))
			}
		}
	}
	l.sendFrames(now)
	for len(l.flying) > 0 && l.flying[0].arrival <= now {
		l.deliver(heap.Pop(&l.flying).(*packet))
	}
}

func (l *Link) transmit(p *packet, arrives bool) {
	side := p.from.side
	if !arrives {
		l.directions[side].stats.Lost++
		l.recycle(p)
		return
	}
	if l.pattern.draw(side, forDuplicate, int64(p.start)) < l.pattern.profile.Duplicate {
		l.fly(l.copyFor(p.socket, p), forDuplicateJitter)
	}
	l.fly(p, forJitter)
}

func (l *Link) fly(p *packet, jitter purpose) {
	if len(l.flying) >= maxFlying {
		l.discard(p)
		return
	}
	l.flown++
	p.serial = l.flown
	p.arrival = l.pattern.delayed(p.from.side, jitter, p.start, p.arrival, &l.directions[p.from.side].inOrder)
	heap.Push(&l.flying, p)
}

func (l *Link) deliver(p *packet) {
	c := p.socket
	if c == nil {
		c = l.conns[p.to]
	}
	if c == nil || c.closed || c.side == p.from.side || c.received.length >= maxReceived {
		l.discard(p)
		return
	}
	c.received.push(p)
	c.changed.Signal()
}

func (l *Link) discard(p *packet) {
	l.directions[p.from.side].stats.Undelivered++
	l.recycle(p)
}
