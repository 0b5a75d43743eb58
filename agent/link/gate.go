package link

import (
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/bbr"
)

// controller is quic-go's congestion.SendAlgorithm, with its internal types as parameters.
type controller[Time, Number, Bytes ~int64] interface {
	TimeUntilSend() Time
	HasPacingBudget(now Time) bool
	OnPacketSent(sent Time, number Number, size Bytes, retransmittable bool)
	CanSend(inFlight Bytes) bool
	GetCongestionWindow() Bytes
	MaybeExitSlowStart()
	OnPacketAcked(number Number, priorInFlight Bytes)
	OnCongestionEvent(number Number)
	OnSpuriousLoss(number Number)
	SetMaxDatagramSize(Bytes)
}

// gate stands where quic-go's Reno stood. While Reno is chosen it passes every
// call on. Otherwise it lets a packet go when the flow's controller does, and
// any queued datagram at once, since that has already waited its turn.
type gate[Time, Number, Bytes ~int64] struct {
	flow *flow
	reno controller[Time, Number, Bytes]
	// renoSent holds the latest runs of packets that Reno sent. It hears the fate
	// of no others.
	renoSent queue[span[Number]]
	renoLast bool // Reno sent the latest packet
	sentAt   Time // of the latest packet, on quic-go's clock
	resume   Time // when to ask again, after a refusal
}

type span[Number ~int64] struct{ first, last Number }

const maxRenoSpans = 16

func (g *gate[Time, Number, Bytes]) renoInCharge() bool {
	g.flow.mu.Lock()
	defer g.flow.mu.Unlock()
	return g.flow.inCharge() == nil
}

func (g *gate[Time, Number, Bytes]) CanSend(inFlight Bytes) bool {
	return !g.renoInCharge() || g.reno.CanSend(inFlight)
}

func (g *gate[Time, Number, Bytes]) HasPacingBudget(now Time) bool {
	wait, reno := g.wait()
	if reno && wait == 0 {
		if g.reno.HasPacingBudget(now) {
			return true
		}
		g.resume = g.reno.TimeUntilSend()
		return false
	}
	g.resume = now + Time(wait)
	return wait <= 0
}

func (g *gate[Time, Number, Bytes]) wait() (wait time.Duration, reno bool) {
	f := g.flow
	f.mu.Lock()
	defer f.mu.Unlock()
	if reno = f.inCharge() == nil; f.queued.len() > 0 {
		f.offerRide(f.now())
		return 0, reno
	} else if reno {
		return f.airtime.wait(), true
	}
	now := f.now()
	if next := f.nextData(now); next != bbr.Never {
		return next - now, false
	}
	return time.Second, false // an acknowledgement wakes the connection sooner
}

func (g *gate[Time, Number, Bytes]) TimeUntilSend() Time { return g.resume }

func (g *gate[Time, Number, Bytes]) OnPacketSent(sent Time, number Number, size Bytes, retransmittable bool) {
	g.sentAt = sent
	continues := g.renoLast && g.renoSent.len() > 0
	if g.renoLast = g.renoInCharge(); !g.renoLast {
		return
	}
	g.reno.OnPacketSent(sent, number, size, retransmittable)
	if continues {
		g.renoSent.all()[g.renoSent.len()-1].last = number
		return
	}
	if g.renoSent.len() == maxRenoSpans {
		g.renoSent.pop()
	}
	g.renoSent.push(span[Number]{number, number})
}

func (g *gate[Time, Number, Bytes]) sentByReno(number Number) bool {
	for _, s := range g.renoSent.all() {
		if s.first <= number && number <= s.last {
			return true
		}
	}
	return false
}

func (g *gate[Time, Number, Bytes]) OnPacketAcked(number Number, priorInFlight Bytes) {
	if g.sentByReno(number) {
		g.reno.OnPacketAcked(number, priorInFlight)
	}
}

func (g *gate[Time, Number, Bytes]) OnCongestionEvent(number Number) {
	if g.sentByReno(number) {
		g.reno.OnCongestionEvent(number)
	}
}

func (g *gate[Time, Number, Bytes]) OnSpuriousLoss(number Number) {
	if g.sentByReno(number) {
		g.reno.OnSpuriousLoss(number)
	}
}

func (g *gate[Time, Number, Bytes]) MaybeExitSlowStart() {
	if g.renoLast {
		g.reno.MaybeExitSlowStart()
	}
}

func (g *gate[Time, Number, Bytes]) GetCongestionWindow() Bytes { return g.reno.GetCongestionWindow() }

func (g *gate[Time, Number, Bytes]) SetMaxDatagramSize(size Bytes) { g.reno.SetMaxDatagramSize(size) }
