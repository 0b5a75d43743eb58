package policy

import (
	"math"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/internal/variant"
	"github.com/bcdir/bcdir/lints"
)

// The default scheme. Its sender sizes spare symbols from a model of the loss,
// so an action says only how far to trust that model. The bandit learns what the
// model leaves out, starting from a prior that prefers the middle.

const (
	// maxBlock leaves half of a block's ids for repair, and keeps decoding quick.
	maxBlock = 128

	// Below rareLoss, an ACK may cover sparseAcks symbols, if they take at most sparseAckGap.
	rareLoss, sparseAcks, sparseAckGap = 0.02, 16, 24 * time.Millisecond

	adaptiveContext  = 8
	adaptiveEncoding = 4

	// A missed deadline costs 1. These are the prices of overhead and of delay,
	// as a share of the deadline.
	priceOverhead = 0.15
	priceDelay    = 0.03

	// How much reward the prior expects the edge of each range to lose.
	priorCaution = 0.02
	priorEager   = 0.01
)

// One miss in a hundred gives rewards a deviation of about Sigma. With a weaker prior or a
// shorter memory, each miss moves the stance, and its wandering costs more than it finds.
var adaptiveBandit = lints.Config{Discount: 0.9998, Ridge: 600, Sigma: 0.12}

// The default scheme's actions. The middle of each list is the prior's best.
var (
	cautions = [...]float64{1.4, 1.9, 2.4, 3, 3.6}
	eagers   = [...]float64{0, 0.3, 0.6, 1.2, 2.4}
)

// stance is an action of the default scheme, as indexes into those lists.
type stance struct{ caution, eager int }

func (a stance) encode() [maxEncoding]float64 {
	c, e := scale(float64(a.caution), 0, float64(len(cautions)-1)), scale(float64(a.eager), 0, float64(len(eagers)-1))
	return [maxEncoding]float64{c, e, c * c, e * e}
}

var priorWeights = [maxEncoding]float64{0, 0, -priorCaution, -priorEager}

// bestStance adds the prior to what was learned, which is the rest of the reward.
func bestStance(weights *[maxEncoding]float64) (best stance) {
	top := math.Inf(-1)
	for caution := range cautions {
		for eager := range eagers {
			a := stance{caution, eager}
			psi := a.encode()
			if score := dot(weights, &psi) + dot(&priorWeights, &psi); score > top {
				best, top = a, score
			}
		}
	}
	return best
}

// Stance is what the default scheme's bandit decides: see dir.Plan.
type Stance struct{ Caution, Eager float64 }

func (a Stance) plan(s *Situation, controller string) dir.Plan {
	symbols := max(s.symbols(), 1)
	blocks := (symbols + maxBlock - 1) / maxBlock
	plan := dir.Plan{
		SymbolSize: s.MaxSymbolSize, K: (symbols + blocks - 1) / blocks,
		Caution: a.Caution, Eager: a.Eager, Change: s.Change,
	}
	if s.Change.Has(variant.NoEager) {
		plan.Eager = 0
	}
	// Four ACKs a round trip are enough to pace by, and so is one a millisecond. Window-based controllers need more.
	if controller == controllers[0] && !s.Change.Has(variant.NoSparseAcks) {
		interval := max(s.Path.Interval, 1)
		plan.AckEvery = int(max(min(max(s.Path.MinRTT/4/interval, 4), 10), min(time.Millisecond/interval, 32)))
		// On a radio an ACK takes a third of a symbol's airtime. Only loss, or a turn's short window, needs news that often.
		if s.Channel.Loss < rareLoss && !s.Path.Held && s.Path.Window == 0 {
			plan.AckEvery = max(plan.AckEvery, int(min(sparseAckGap/interval, sparseAcks)))
		}
	}
	return plan
}

func (s *Situation) symbols() int { return (s.Size + s.MaxSymbolSize - 1) / s.MaxSymbolSize }

// adaptiveHistory is one peer's context under the default scheme.
type adaptiveHistory struct {
	missed  float64 // smoothed share of deadlines missed
	sinr    float64 // smoothed, in dB
	hasSINR bool
}

var adaptiveNames = [adaptiveContext]string{"loss", "burst", "slack", "missed", "has_sinr", "sinr", "sinr_trend", "load"}

// sinrTrend is that value's place in the context.
const sinrTrend = 6

// context has every value near -1..1, and zero for a reading that is unknown.
func (h *adaptiveHistory) context(s *Situation) [maxContext]float64 {
	var sinr, trend, load float64
	if r := s.Reading; r.HasSINR && !math.IsNaN(r.SINR) {
		now := clamp(r.SINR, -10, 50)
		if !h.hasSINR {
			h.sinr = now
		}
		sinr, trend = clamp(scale(now, 0, 30), -1, 1), clamp((now-h.sinr)/10, -1, 1)
		h.sinr, h.hasSINR = h.sinr+(now-h.sinr)/4, true
	} else {
		h.hasSINR = false
	}
	if s.Reading.HasLoad {
		load = clamp(s.Reading.Load, 0, 1)
	}
	// Slack is the round trips that fit between the first flight's end and the deadline.
	slack := 1.0
	if s.Left > 0 {
		spare := s.Left - s.Path.MinRTT/2 - time.Duration(s.symbols())*s.Path.Interval
		slack = clamp(scale(float64(spare)/float64(s.Path.RTT+10*time.Millisecond), 0, 4), -1, 1)
	}
	return [maxContext]float64{
		clamp(4*s.Channel.Loss, 0, 1.5), clamp(math.Log2(s.Channel.Burst)/4, 0, 1), slack,
		clamp(4*h.missed, 0, 1), indicator(h.hasSINR), sinr, trend, load,
	}
}

// record folds an outcome into the history, and returns its reward: the
// deadline first, then overhead beyond the unavoidable, then delay.
func (h *adaptiveHistory) record(s *Situation, o *Outcome) (reward float64) {
	missed := indicator(!o.OnTime)
	h.missed += (missed - h.missed) / 16
	overhead, lateness := o.overhead(), 1.0
	if missed == 0 {
		unhurried := 2 * (time.Duration(s.symbols())*s.Path.Interval + s.Path.RTT)
		lateness = clamp(float64(o.Delay)/float64(max(s.Left, unhurried*time.Duration(indicator(s.Left == 0)), 1)), 0, 2)
	}
	waste := clamp(overhead-s.Channel.Loss/(1-s.Channel.Loss), -0.5, 1)
	return -missed - priceOverhead*waste - priceDelay*lateness
}
