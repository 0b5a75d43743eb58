package model

import (
	"math"
	"slices"
)

// negligible is a chance that is not worth following.
const negligible = 1e-9

// mostRounds bounds the repair rounds that a block is followed through.
const mostRounds = 40

// course is what becomes of one block that has the link to itself.
type course struct {
	first int // symbols in its first round
	// early[n] is the chance that the first n of those decode it, and repaired[t] that
	// repair does so within t slots of their end.
	early, repaired []float64
	rounds          []distribution // of the symbols in each repair round, which are none if it is not needed
}

// follow carries the distribution of the deficit from round to round. Each round meets the channel afresh.
func (an *Analysis) follow(k int, a Action, t timing) *course {
	c := &course{first: k + a.R, rounds: []distribution{{1}}}
	for n := range c.first + 1 {
		c.early = append(c.early, an.atLeast[n][k])
	}
	short, unheard := make([]float64, k+1), make([]float64, k+1)
	an.shortfall(short, c.first, k, 1)
	short[k], unheard[k] = 0, short[k]
	an.repair(c, short, a.Margin, t.cooldown, t)
	an.repair(c, unheard, a.Margin, t.cooldown+t.unheard, t)
	for slot := 1; slot < len(c.repaired); slot++ {
		c.repaired[slot] += c.repaired[slot-1]
	}
	return c
}

// shortfall adds, to the chance of each deficit, that of being left with it when n symbols go for a deficit of need.
func (an *Analysis) shortfall(deficits []float64, n, need int, chance float64) {
	for arrived := range need {
		deficits[need-arrived] += chance * (an.atLeast[n][arrived] - an.atLeast[n][arrived+1])
	}
}

// repair adds to c the rounds for blocks with these deficits, whose first NACK is due at the sender at a slot.
// It leaves in c.repaired the chance for each slot alone.
func (an *Analysis) repair(c *course, deficits []float64, margin int, at float64, t timing) {
	lost := an.Loss()
	for round := 0; round < mostRounds && slices.Max(deficits) > negligible; round, at = round+1, at+t.cooldown {
		if round == len(c.rounds) {
			c.rounds = append(c.rounds, distribution{1})
		}
		next, asked, echoed := make([]float64, len(deficits)), int(math.Round(at)), int(math.Round(at+t.echo))
		for deficit, chance := range deficits {
			if chance <= negligible {
				continue
			}
			n, heard := min(deficit+1+margin, mostSymbols), chance*(1-lost*lost)
			next[deficit] += chance - heard
			an.shortfall(next, n, deficit, heard)
			c.rounds[round] = grown(c.rounds[round], n+1)
			c.rounds[round][0] -= heard
			c.rounds[round][n] += heard
			if at > an.lastSlot() {
				continue
			}
			c.repaired = grown(c.repaired, echoed+n+1)
			for sent := deficit; sent <= n; sent++ {
				closes := chance * (1 - lost) * (an.atLeast[sent][deficit] - an.atLeast[sent-1][deficit])
				c.repaired[asked+sent] += closes
				c.repaired[echoed+sent] += closes * lost
			}
		}
		deficits = next
	}
}

// queueBehind delays the block's repair by what is left of a round that was asked for one block earlier.
func (c *course) queueBehind(round distribution) {
	if len(round) <= c.first+1 || len(c.repaired) == 0 {
		return
	}
	waits := slices.Clone(round[c.first:])
	for _, chance := range round[:c.first] {
		waits[0] += chance
	}
	delayed := make([]float64, len(c.repaired)+len(waits))
	for wait, chance := range waits {
		for slot := wait; slot < len(delayed) && chance > negligible; slot++ {
			delayed[slot] += chance * c.repaired[min(slot-wait, len(c.repaired)-1)]
		}
	}
	c.repaired = delayed
}

// doneBy is the chance that the block is decoded within so many slots of the end of its first round. They may be negative.
func (c *course) doneBy(slots int) float64 {
	if slots <= 0 || len(c.repaired) == 0 {
		return c.early[max(c.first+min(slots, 0), 0)]
	}
	return c.early[c.first] + c.repaired[min(slots, len(c.repaired)-1)]
}

// symbols is how many it takes on average.
func (c *course) symbols() float64 {
	total := float64(c.first)
	for _, round := range c.rounds {
		total += round.mean()
	}
	return total
}

func grown(s []float64, length int) []float64 {
	return append(s, make([]float64, max(length-len(s), 0))...)
}

// distribution holds the chance of each count from 0.
type distribution []float64

func (d distribution) mean() (mean float64) {
	for count, chance := range d {
		mean += float64(count) * chance
	}
	return mean
}

// sum is the distribution of a total of independent counts. Of many, it is taken to be normal.
func sum(terms []distribution) distribution {
	terms = slices.DeleteFunc(terms, func(d distribution) bool { return d.mean() < 1e-3 })
	if len(terms) > 8 {
		return normalSum(terms)
	}
	total := distribution{1}
	for _, term := range terms {
		next := make(distribution, len(total)+len(term)-1)
		for i, p := range total {
			for j := 0; j < len(term) && p > negligible; j++ {
				next[i+j] += p * term[j]
			}
		}
		total = next
	}
	return total
}

func normalSum(terms []distribution) distribution {
	var mean, variance float64
	for _, term := range terms {
		own := term.mean()
		mean += own
		for count, chance := range term {
			variance += chance * (float64(count) - own) * (float64(count) - own)
		}
	}
	spread, below := math.Sqrt(max(variance, negligible)), 0.0
	total := make(distribution, int(mean+7*spread)+2)
	for count := range total {
		upTo := math.Erfc((mean-float64(count)-0.5)/spread/math.Sqrt2) / 2
		total[count], below = upTo-below, upTo
	}
	return total
}
