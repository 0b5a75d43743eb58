package dir

import (
	"cmp"
	"slices"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

const (
	// abandonedAfter is the silence after which a part is taken to be withdrawn.
	abandonedAfter = time.Minute
	// decoderLife is how long an idle connection keeps its decoder's memory.
	decoderLife = time.Second
	// maxChecked bounds the NACKs that one poll can draw.
	maxChecked = 8
	// minCooldown bounds how often a block's NACKs go, whatever the sender asks for.
	minCooldown = 2 * time.Millisecond
	maxBackOff  = 10 // doublings of the cooldown while NACKs go unanswered
)

// armFrom gives block i, and those behind it, a soft deadline in case they lose every symbol.
// Repair for earlier blocks may go ahead of them, so it is a round trip later than their nominal one.
func (p *incoming) armFrom(now time.Duration, i int) {
	h := &p.header
	for j := i; j < len(p.blocks) && h.Soft > 0; j++ {
		if b := &p.blocks[j]; b.count == 0 {
			b.nackAt = now + h.Soft + time.Duration(j-i)*h.Span()
			if h.Window > 0 {
				b.nackAt += h.RTT
			}
		}
	}
}

// arm takes a symbol of block i. The soft deadline is τ after the nominal span of the block's first
// round, and each symbol of that round shows how much of the span is left. A sender that gives no
// window is of the first release, and means Soft to count from the first symbol.
func (p *incoming) arm(now time.Duration, i int, s *wire.Symbol) {
	h, b := &p.header, &p.blocks[i]
	if h.Window == 0 && b.count == 0 {
		p.armFrom(now, i)
	} else if h.Window > 0 && (b.count == 0 || s.N == b.scheduled) {
		interval := h.Span() / time.Duration(min(h.K, h.Symbols())+max(int(s.N)-int(s.K), 0))
		left := time.Duration(max(int(s.N)-int(s.ID)-1, 0)) * interval
		b.nackAt, b.scheduled = now+left+h.Window, s.N
		p.armFrom(now+left, i+1)
	}
}

// polled notes that the sender is waiting. With check it wants to know for what.
func (p *incoming) polled(now time.Duration, check bool) {
	p.heardAt = now
	asked := 0
	for i := range p.blocks {
		b := &p.blocks[i]
		if !b.whole && asked < maxChecked && (check || b.ignored > 2) {
			b.nackAt, b.ignored = now, 0
			asked++
		}
	}
}

// Control appends the next Result or NACK that is due to buf. If none is due, it
// returns nil and the time when one will be.
func (r *Receiver) Control(now time.Duration, buf []byte) (datagram []byte, wake time.Duration) {
	if len(r.replies) > 0 {
		datagram = r.replies[0].Append(buf)
		r.replies = slices.Delete(r.replies, 0, 1)
		return datagram, now
	}
	wake = Never
	for _, p := range r.live {
		for i := range p.blocks {
			b := &p.blocks[i]
			if next := min(b.nackAt, b.echoAt); next > now {
				wake = min(wake, next)
				continue
			}
			p.advanceNack(now, b)
			_, k := p.header.Block(i)
			nack := wire.Nack{Block: p.header.First + uint64(i), Round: b.round, Deficit: max(k-b.count, 1), Have: b.have}
			return nack.Append(buf), now
		}
	}
	return nil, wake
}

// advanceNack notes that a NACK is going. Each goes twice, far enough apart to
// outlast most bursts. Then the block cools down for τ + RTT.
func (p *incoming) advanceNack(now time.Duration, b *receiveBlock) {
	if b.nackAt > now {
		b.echoAt = Never
		return
	}
	b.round++
	b.nackAt, b.echoAt = Never, now+min(p.header.RTT/2, 10*time.Millisecond)
	if p.header.Soft > 0 {
		cooldown := max(cmp.Or(p.header.Window, p.header.Soft)+p.header.RTT, minCooldown)
		b.nackAt = now + cooldown<<min(max(b.ignored-2, 0), maxBackOff)
		b.ignored++
	}
}

// Expire drops what is late or abandoned, and returns when to call it next.
func (r *Receiver) Expire(now time.Duration) (wake time.Duration) {
	wake = Never
	r.early = slices.DeleteFunc(r.early, func(s earlySymbol) bool { return now-s.at >= earlyLife })
	if len(r.early) > 0 {
		wake = r.early[0].at + earlyLife
	}
	switch {
	case len(r.live) > 0:
		r.busyAt = now
	case r.decoder.fec != nil && now < r.busyAt+decoderLife:
		wake = min(wake, r.busyAt+decoderLife)
	default:
		r.decoder.fec, r.decoder.k, r.decoder.size = nil, 0, 0
	}
	for i := len(r.live) - 1; i >= 0; i-- {
		p := r.live[i]
		if p.missing == 0 {
			continue
		}
		end, code := p.heardAt+abandonedAfter, wire.Busy
		if due := r.clock.Origin(&p.header) + p.header.Deadline; p.header.Drops() && due < end {
			end, code = due+1, wire.Late
		}
		if now >= end {
			r.remove(p, wire.Result{Code: code})
		} else {
			wake = min(wake, end)
		}
	}
	return wake
}
