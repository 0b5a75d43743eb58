// Package lints is discounted Linear Thompson Sampling of a fixed size.
//
// The expected reward of features f is fᵀθ. After each round, with discount λ,
//
//	A ← λA + ffᵀ    b ← λb + reward·f    V = A + ridge·I
//
// and θ has the posterior N(V⁻¹b, σ²V⁻¹). The ridge term is never discounted,
// so a direction that the features stop visiting returns to the prior, and V
// stays positive definite.
//
// To choose, draw θ with [Model.Sample] and take the action whose features have
// the largest fᵀθ. Sample, Mean and a successful Update do not allocate.
package lints

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
)

const (
	maxFeatures = 2048
	maxInput    = 1e6 // largest magnitude of a feature, a reward, Ridge or Sigma
	minRidge    = 1e-9

	// Sums below negligible become zero. Left to decay they would turn
	// subnormal, which many processors handle a hundred times more slowly.
	negligible = 1e-60
)

// Config sets a model's size and prior.
type Config struct {
	Features int     // length of θ, from 1 to 2,048
	Discount float64 // λ, above 0 and at most 1, which never forgets
	Ridge    float64 // weight of the prior θ = 0, from 1e-9 to 1e6
	Sigma    float64 // σ, which scales exploration; from 0, which is greedy, to 1e6
}

// Model is a posterior over θ. It takes about 8·Features² bytes. It is not
// safe for concurrent use.
type Model struct {
	config Config
	rounds uint64
	gram   triangle  // A
	moment []float64 // b

	// Worked out afresh from A and b at each change, so that no error builds up.
	factor triangle  // L, where LLᵀ = V
	mean   []float64 // V⁻¹b
}

// New returns a model that has seen nothing.
func New(c Config) (*Model, error) {
	switch {
	case c.Features < 1 || c.Features > maxFeatures:
		return nil, fmt.Errorf("lints: Features is %d: it must be from 1 to %d", c.Features, maxFeatures)
	case !(c.Discount > 0 && c.Discount <= 1):
		return nil, fmt.Errorf("lints: Discount is %g: it must be above 0 and at most 1", c.Discount)
	case !(c.Ridge >= minRidge && c.Ridge <= maxInput):
		return nil, fmt.Errorf("lints: Ridge is %g: it must be from %g to %g", c.Ridge, minRidge, maxInput)
	case !(c.Sigma >= 0 && c.Sigma <= maxInput):
		return nil, fmt.Errorf("lints: Sigma is %g: it must be from 0 to %g", c.Sigma, maxInput)
	}
	m := blank(c)
	m.refresh()
	return m, nil
}

func blank(c Config) *Model {
	return &Model{
		config: c,
		gram:   newTriangle(c.Features),
		moment: make([]float64, c.Features),
		factor: newTriangle(c.Features),
		mean:   make([]float64, c.Features),
	}
}

// Sample fills theta with a draw from the posterior. It panics unless theta has
// Features elements.
func (m *Model) Sample(theta []float64, rng *rand.Rand) {
	m.mustFit(theta)
	for i := range theta {
		theta[i] = m.config.Sigma * rng.NormFloat64()
	}
	m.factor.solveTransposed(theta) // L⁻ᵀz has covariance V⁻¹
	for i, mean := range m.mean {
		theta[i] += mean
	}
}

// Mean fills theta with the posterior mean. It panics unless theta has Features
// elements.
func (m *Model) Mean(theta []float64) {
	m.mustFit(theta)
	copy(theta, m.mean)
}

// Update learns from one round. It refuses a wrong number of features, and any
// value that is NaN or beyond ±1e6. After an error the model is unchanged.
func (m *Model) Update(features []float64, reward float64) error {
	if len(features) != m.config.Features {
		return fmt.Errorf("lints: got %d features, but the model has %d", len(features), m.config.Features)
	}
	if i := firstBeyond(features, maxInput); i >= 0 {
		return fmt.Errorf("lints: feature %d is %g: it must be within ±%g", i, features[i], maxInput)
	}
	if !(math.Abs(reward) <= maxInput) {
		return fmt.Errorf("lints: the reward is %g: it must be within ±%g", reward, maxInput)
	}

	// Try the round in the derived fields, and keep it only if it works out.
	discount := m.config.Discount
	m.factor.accumulate(m.gram, discount, features)
	blend(m.mean, m.moment, discount, features, reward)
	if !m.solve() {
		m.refresh()
		return errors.New("lints: the round would make the posterior singular: scale the features down or raise Ridge")
	}
	m.gram.accumulate(m.gram, discount, features)
	blend(m.moment, m.moment, discount, features, reward)
	m.rounds++
	return nil
}

// Rounds returns how many updates the model has accepted, counting those of a
// state that it loaded.
func (m *Model) Rounds() uint64 { return m.rounds }

// refresh works out the factor and the mean from A and b.
func (m *Model) refresh() bool {
	copy(m.factor, m.gram)
	copy(m.mean, m.moment)
	return m.solve()
}

// solve turns A in m.factor into L, and b in m.mean into V⁻¹b.
func (m *Model) solve() bool {
	if !m.factor.cholesky(m.config.Features, m.config.Ridge) {
		return false
	}
	m.factor.solve(m.mean)
	m.factor.solveTransposed(m.mean)
	return firstBeyond(m.mean, maxSum) < 0
}

func (m *Model) mustFit(theta []float64) {
	if len(theta) != m.config.Features {
		panic(fmt.Sprintf("lints: theta has %d elements, but the model has %d features", len(theta), m.config.Features))
	}
}

// firstBeyond returns the index of the first value that is NaN or beyond
// ±limit, or -1.
func firstBeyond(values []float64, limit float64) int {
	for i, v := range values {
		if !(math.Abs(v) <= limit) {
			return i
		}
	}
	return -1
}
