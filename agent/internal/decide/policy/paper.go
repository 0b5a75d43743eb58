package policy

import (
	"math"
	"math/bits"

	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/lints"
)

// The paper gives the reward's weights and δ. The other values are ours, and docs/paper.md lists them.
const (
	paperSymbolSize = 1200 // L
	paperRho        = 0.5  // ρ
	paperSmoothing  = 0.8  // the EWMA's λ
	paperWindow     = 50   // W
	paperGridStep   = 2

	weightGoodput  = 1    // w_φ
	weightFailure  = 0.3  // w_η
	weightRounds   = 0.3  // w_γ
	weightOverhead = 0.3  // w_o
	overheadScale  = 0.25 // δ

	// mostRounds bounds γ, so that one outage cannot poison the posterior.
	mostRounds = 4

	paperContext  = 6
	paperEncoding = 9
)

var paperBandit = lints.Config{Discount: 0.99, Ridge: 1, Sigma: 0.2}

// paperHistory is one peer's context under the paper's scheme.
type paperHistory struct {
	goodput, overhead, rounds, success float64 // φ, o, γ and η, smoothed
	codeRate                           float64 // Λ
	failures                           uint64  // one bit for each of the last W rounds
	seen                               bool
}

func (h *paperHistory) context() [maxContext]float64 {
	failed := float64(bits.OnesCount64(h.failures)) / paperWindow // Θ
	return [maxContext]float64{h.goodput, h.overhead, h.rounds, h.success, h.codeRate, failed}
}

// record folds an outcome into the history, and returns its reward. Goodput is
// taken as a share of the link's nominal rate c, in bit/s.
func (h *paperHistory) record(a Action, o *Outcome, nominalRate float64) (reward float64) {
	success := indicator(o.OnTime)
	goodput := 0.0
	if o.Delay > 0 {
		goodput = clamp(8*float64(o.Size)/o.Delay.Seconds()/nominalRate, 0, 4)
	}
	// Each block has its own repair rounds, so γ is their mean. A sum would grow with the object, and swamp the other terms.
	blocks := max((o.Size+a.K*paperSymbolSize-1)/(a.K*paperSymbolSize), 1)
	overhead, rounds := o.overhead(), min(float64(o.Nacks)/float64(blocks), mostRounds)

	keep := paperSmoothing * indicator(h.seen)
	smooth := func(old *float64, value float64) { *old = keep**old + (1-keep)*value }
	smooth(&h.goodput, goodput)
	smooth(&h.overhead, overhead)
	smooth(&h.rounds, rounds)
	smooth(&h.success, success)
	h.codeRate = float64(a.R) / float64(a.K)
	h.failures = (h.failures<<1 | uint64(1-success)) & (1<<paperWindow - 1)
	h.seen = true

	return weightGoodput*goodput - weightFailure*(1-success) - weightRounds*rounds +
		weightOverhead/(1+overhead*overhead/(overheadScale*overheadScale))
}

// encode is ψ(a). The paper does not give it. Squares and cross terms let the
// best action lie inside the box, where a linear ψ picks only corners.
func (a Action) encode() [maxEncoding]float64 {
	k, r, m := scale(float64(a.K), 20, 60), scale(float64(a.R), 0, 20), scale(float64(a.Margin), 0, 20)
	return [maxEncoding]float64{k, r, m, k * k, r * r, m * m, k * r, k * m, r * m}
}

// bestAction searches K from 20 to 60, and R and ΔR from 0 to 20. It sums
// w · ψ(a) one axis at a time, so that the inner loop has two multiplications.
func bestAction(w *[maxEncoding]float64) (best Action) {
	var margins [20/paperGridStep + 1]float64
	for i := range margins {
		margins[i] = scale(float64(i*paperGridStep), 0, 20)
	}
	top := math.Inf(-1)
	for K := 20; K <= 60; K += paperGridStep {
		k := scale(float64(K), 20, 60)
		for i, r := range margins { // R has the same grid as ΔR
			fixed, slope := k*(w[0]+k*w[3])+r*(w[1]+r*w[4]+k*w[6]), w[2]+k*w[7]+r*w[8]
			for j, m := range margins {
				if score := fixed + m*(slope+m*w[5]); score > top {
					best, top = Action{K, i * paperGridStep, j * paperGridStep}, score
				}
			}
		}
	}
	return best
}

func (a Action) plan(s *Situation) dir.Plan {
	return dir.Plan{SymbolSize: min(paperSymbolSize, s.MaxSymbolSize), K: a.K, R: a.R, Margin: a.Margin, Rho: paperRho, Change: s.Change}
}
