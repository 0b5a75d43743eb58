package cast

import (
	"math"
	"time"
)

const (
	// hearingMemory is how many symbols a receiver's loss is estimated from.
	hearingMemory = 1024
	// The prior is a mildly bursty link, and is worth less than one part of evidence.
	priorSymbols, priorLost, priorBursts = 24, 2, 0.7

	// deafAfter is how many symbols a receiver may miss, and hear none, before it is left to unicast.
	deafAfter = 24
	// provenFor is how long a receiver that has heard multicast is taken to go on hearing it.
	provenFor = 5 * time.Second
	// These bound how long a receiver is left to unicast. The pause doubles each time that a new try fails.
	deafPause, spoiledPause, longestPause = 2 * time.Second, 30 * time.Second, 5 * time.Minute
)

// Receiver is what is known of one peer's way of hearing, by multicast and by unicast. It outlasts parts.
type Receiver struct {
	// Unicast is the airtime that it takes to get one full symbol there by unicast, loss included.
	Unicast time.Duration
	// Bitrate is the radio's to this peer in bit/s, or zero if no driver tells it.
	Bitrate     int64
	MinRTT, RTT time.Duration

	symbols, lost, bursts float64
	provenUntil           time.Duration
	leftOutUntil, pause   time.Duration
	deaf                  bool
}

// Loss is the share of multicast symbols that it misses, if anything is known of that.
func (r *Receiver) Loss() (loss float64, known bool) {
	if r.deaf {
		return 1, true
	}
	return r.lost / max(r.symbols, 1), r.symbols > 0
}

// LeftOut reports whether it is to be served by unicast for now.
func (r *Receiver) LeftOut(now time.Duration) bool { return now < r.leftOutUntil }

// Spoiled notes that what it put together did not match the sender's hash.
func (r *Receiver) Spoiled(now time.Duration) { r.leaveOut(now, spoiledPause) }

func (r *Receiver) leaveOut(now, least time.Duration) {
	if now > r.leftOutUntil+longestPause {
		r.pause = 0
	}
	if !r.LeftOut(now) {
		r.pause = min(max(2*r.pause, least), longestPause)
		r.leftOutUntil = now + r.pause
	}
}

func (r *Receiver) observe(now time.Duration, heard, lost, bursts int) {
	keep := math.Exp(-float64(heard+lost) / hearingMemory)
	r.symbols, r.lost, r.bursts = r.symbols*keep+float64(heard+lost), r.lost*keep+float64(lost), r.bursts*keep+float64(bursts)
	if heard > 0 {
		r.provenUntil, r.deaf = now+provenFor, false
	}
}

func (r *Receiver) loss() float64 { return (r.lost + priorLost) / (r.symbols + priorSymbols) }

// lacks is the chance that fewer than need of sent symbols arrived, when so many blocks shared each burst.
// The number lost is a Poisson count of geometric bursts, whose square root is close to normal.
// With wary, it allows for the loss itself being only an estimate. That is for when a Report would come too late.
func (r *Receiver) lacks(need, sent, blocks int, wary bool) float64 {
	if need == 0 {
		return 0
	} else if sent < need {
		return 1
	}
	loss, burst := r.loss(), 1+(max((r.lost+priorLost)/(r.bursts+priorBursts), 1)-1)/float64(blocks)
	doubt := 1.0
	if wary {
		doubt += float64(sent*blocks) / (r.symbols + priorSymbols)
	}
	spread := math.Sqrt((2*burst - 1) * (1 - loss) * doubt / 4)
	z := (math.Sqrt(float64(sent-need)+1) - math.Sqrt(float64(sent)*loss)) / spread
	return math.Erfc(z/math.Sqrt2) / 2
}
