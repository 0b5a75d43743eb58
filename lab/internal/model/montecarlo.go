package model

import "math/rand/v2"

// Trials counts the successes of a Monte Carlo at one margin.
type Trials struct {
	Round   int // single rounds that closed the deficit
	Success int // blocks decoded by the deadline
}

// Simulate sends blocks symbol by symbol, under the analysis's own assumptions:
// every round has the same deficit, and meets the channel afresh.
func (b Block) Simulate(margin, runs int, random *rand.Rand) (t Trials) {
	for range runs {
		if b.delivers(b.Deficit+margin, b.Deficit, random) {
			t.Round++
		}
		decoded := b.left() >= 0 && b.delivers(b.K+b.R, b.K+1, random)
		for left := b.left() - b.round(margin); left >= 0 && !decoded; left -= b.round(margin) {
			decoded = b.delivers(b.Deficit+margin, b.Deficit, random)
		}
		if decoded {
			t.Success++
		}
	}
	return t
}

// delivers reports whether at least need of these symbols arrive.
func (c Channel) delivers(symbols, need int, random *rand.Rand) bool {
	bad := random.Float64() < c.Loss()
	for ; need > 0 && symbols >= need; symbols-- {
		if bad {
			bad = random.Float64() >= c.Beta
		} else {
			need--
			bad = random.Float64() < c.Alpha
		}
	}
	return need == 0
}

// Next draws the state that the next symbol meets.
func (c Channel) Next(bad bool, random *rand.Rand) bool {
	if bad {
		return random.Float64() >= c.Beta
	}
	return random.Float64() < c.Alpha
}
