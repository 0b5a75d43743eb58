package model

import (
	"math/rand/v2"
	"time"
)

// SimulateAsScripted counts the runs in which this many blocks, one after another, are all decoded by
// the deadline, under the rules of the authors' Monte Carlo scripts, in the version that docs/paper.md names.
// For each block those differ from the paper's text in two ways: a round's deficit is what the round before left, and
// only a repair round that fails costs a cooldown. So the first repair follows the block with no wait. Block.Deficit is not used.
func (b Block) SimulateAsScripted(blocks, margin, runs int, random *rand.Rand) (successes int) {
	for range runs {
		left := b.Deadline
		for i := 0; i < blocks && left >= 0; i++ {
			bad, need := random.Float64() < b.Loss(), b.K+1
			for round, symbols := 0, b.K+b.R; need > 0 && left >= 0; round, symbols = round+1, need+margin {
				if left -= time.Duration(symbols) * b.Symbol; round > 1 {
					left -= b.Cooldown
				}
				for range symbols {
					if !bad {
						need--
					}
					bad = b.Next(bad, random)
				}
			}
		}
		if left >= 0 {
			successes++
		}
	}
	return successes
}
