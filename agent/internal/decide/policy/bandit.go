package policy

import (
	"math"
	"math/rand/v2"

	"github.com/bcdir/bcdir/lints"
)

// Room for the largest context and action encoding.
const (
	maxContext  = 12
	maxEncoding = 9
)

// bandit is LinTS over the paper's features [1, x, ψ(a), x ⊗ ψ(a)], for a
// context x and an action's encoding ψ(a).
type bandit struct {
	*lints.Model
	context, encoding int // the lengths of x and ψ
	theta, features   []float64
}

func newBandit(context, encoding int, config lints.Config) (*bandit, error) {
	config.Features = (1 + context) * (1 + encoding)
	model, err := lints.New(config)
	if err != nil {
		return nil, err
	}
	return &bandit{model, context, encoding, make([]float64, config.Features), make([]float64, config.Features)}, nil
}

// weights draws θ from the posterior, and folds the context into it. Up to a
// constant, an action's sampled reward is then the dot product of this with ψ(a),
// so scoring thousands of actions costs little.
func (b *bandit) weights(x []float64, rng *rand.Rand) (w [maxEncoding]float64) {
	b.Sample(b.theta, rng)
	rows := b.theta[1+b.context:]
	copy(w[:], rows[:b.encoding])
	for i, value := range x {
		for j, weight := range rows[(1+i)*b.encoding:][:b.encoding] {
			w[j] += value * weight
		}
	}
	return w
}

func (b *bandit) learn(x, psi []float64, reward float64) error {
	f := append(append(append(b.features[:0], 1), x...), psi...)
	for _, value := range x {
		for _, term := range psi {
			f = append(f, value*term)
		}
	}
	return b.Update(f, reward)
}

func dot(a, b *[maxEncoding]float64) (sum float64) {
	for i := range a {
		sum += a[i] * b[i]
	}
	return sum
}

// clamp keeps x within bounds, and takes NaN as zero, so that no reading can
// poison a context.
func clamp(x, low, high float64) float64 {
	if math.IsNaN(x) {
		x = 0
	}
	return min(max(x, low), high)
}

// scale maps low..high onto -1..1.
func scale(x, low, high float64) float64 { return 2*(x-low)/(high-low) - 1 }

func indicator(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
