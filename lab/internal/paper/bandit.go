package paper

import (
	"fmt"
	"math/bits"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/bcdir/bcdir/lints"
)

// The paper's actions, in the agent's steps. ψ(a) has a one for each of K, R and ΔR.
const (
	actionStep            = 2
	leastK                = 20
	levelsOfK, levelsOfR  = 21, 11 // ΔR has as many as R
	encoding, contextSize = levelsOfK + 2*levelsOfR, 6
	features              = (1 + contextSize) * (1 + encoding)
)

// The paper's reward, and the agent's reading of what the paper leaves open.
const (
	weightFailure, weightRounds, weightOverhead = 0.3, 0.3, 0.3 // w_η, w_γ and w_o; w_φ is 1
	overheadScale                               = 0.25          // δ
	mostRounds                                  = 4
	smoothing                                   = 0.8
	failureWindow                               = 50
)

// The authors' code forgets by 0.99 a transfer, and saves its best checkpoints. The last posterior
// alone is frozen here, so it must remember more transfers than it has weights.
var banditConfig = lints.Config{Features: features, Discount: 0.9995, Ridge: 1, Sigma: 0.2}

// action holds the levels of K, R and ΔR.
type action struct{ k, r, margin int }

func (a action) String() string {
	return fmt.Sprintf("fixed:%d,%d,%d", leastK+actionStep*a.k, actionStep*a.r, actionStep*a.margin)
}

// history is the context of one vehicle, which begins empty.
type history struct {
	goodput, overhead, rounds, success, codeRate float64
	failures                                     uint64
	seen                                         bool
}

// context has a 1 before the paper's six, so that its product with [1, ψ(a)] is the paper's features.
func (h *history) context() [1 + contextSize]float64 {
	return [...]float64{1, h.goodput, h.overhead, h.rounds, h.success, h.codeRate, float64(bits.OnesCount64(h.failures)) / failureWindow}
}

// record folds an outcome into the history, and returns its reward. With halved, γ is as in the authors' code.
func (h *history) record(a action, o outcome, size int, deadline time.Duration, halved bool) float64 {
	var goodput, success float64
	if o.arrived {
		goodput = 8 * float64(size) / o.delay.Seconds() / linkRate
	}
	if o.within(deadline) {
		success = 1
	}
	overhead, rounds := min(max(float64(o.sent)/float64(size)-1, 0), 4), float64(min(o.rounds, mostRounds))
	smooth := func(old *float64, value float64) {
		if h.seen {
			value = smoothing**old + (1-smoothing)*value
		}
		*old = value
	}
	smooth(&h.goodput, goodput)
	smooth(&h.overhead, overhead)
	smooth(&h.rounds, rounds)
	smooth(&h.success, success)
	h.codeRate = float64(actionStep*a.r) / float64(leastK+actionStep*a.k)
	h.failures, h.seen = (h.failures<<1|uint64(1-success))&(1<<failureWindow-1), true
	if halved {
		rounds = min(rounds/2, 1)
	}
	return goodput - weightFailure*(1-success) - weightRounds*rounds + weightOverhead/(1+overhead*overhead/(overheadScale*overheadScale))
}

// best returns the action with the highest reward under the weights θ.
func (h *history) best(theta []float64) action {
	var scores [encoding]float64
	for i, x := range h.context() {
		for j := range scores {
			scores[j] += x * theta[i*(1+encoding)+1+j]
		}
	}
	highest := func(s []float64) int { return slices.Index(s, slices.Max(s)) }
	return action{highest(scores[:levelsOfK]), highest(scores[levelsOfK:][:levelsOfR]), highest(scores[levelsOfK+levelsOfR:])}
}

func (h *history) features(a action) []float64 {
	f := make([]float64, features)
	for i, x := range h.context() {
		for _, j := range []int{0, 1 + a.k, 1 + levelsOfK + a.r, 1 + levelsOfK + levelsOfR + a.margin} {
			f[i*(1+encoding)+j] = x
		}
	}
	return f
}

// bandit is LinTS with one-hot actions, while it trains.
type bandit struct {
	*lints.Model
	random *rand.Rand
	theta  []float64
}

func newBandit(seed uint64) (*bandit, error) {
	m, err := lints.New(banditConfig)
	return &bandit{m, rand.New(rand.NewPCG(seed, forBandit)), make([]float64, features)}, err
}

// explore chooses by a draw from the posterior.
func (b *bandit) explore(h *history) action {
	b.Sample(b.theta, b.random)
	return h.best(b.theta)
}

// frozen returns the posterior's mean, by which history.best is greedy.
func (b *bandit) frozen() []float64 {
	b.Mean(b.theta)
	return slices.Clone(b.theta)
}
