// Package model is the analysis of section 4.5 of the BC-DIR paper: one block on
// a Gilbert-Elliott channel that steps once a symbol, from a stationary start.
// Message extends it to an object of several blocks, as the agent sends them.
package model

import (
	"math"
	"time"
)

// Channel loses every symbol in its bad state, and none in its good state.
type Channel struct {
	Alpha float64 // good to bad
	Beta  float64 // bad to good
}

// Loss is the stationary share of symbols lost.
func (c Channel) Loss() float64 { return c.Alpha / (c.Alpha + c.Beta) }

// exceeds returns, for each x from 0 to most, the chance that more than x of
// need + x symbols are lost: that is, that fewer than need arrive. It follows
// the Markov-binomial distribution exactly, and is precise where it is tiny.
func (c Channel) exceeds(need, most int) []float64 {
	// good[j] and bad[j] are the chances that j symbols have arrived, and that
	// the next meets that state.
	good, bad := make([]float64, need), make([]float64, need)
	good[0], bad[0] = 1-c.Loss(), c.Loss()
	short := make([]float64, most+1)
	for sent := 1; sent <= need+most; sent++ {
		var sum float64
		for j := need - 1; j >= 0; j-- {
			var arrived float64
			if j > 0 {
				arrived = good[j-1]
			}
			sum += arrived + bad[j]
			good[j], bad[j] = arrived*(1-c.Alpha)+bad[j]*c.Beta, arrived*c.Alpha+bad[j]*(1-c.Beta)
		}
		if sent >= need {
			short[sent-need] = min(sum, 1)
		}
	}
	return short
}

// Block is the setting of the analysis.
type Block struct {
	Channel
	K, R     int           // source symbols, and repair symbols sent with them
	Deficit  int           // d, what is missing if those fail
	Symbol   time.Duration // Δ, one symbol's share of the link
	Cooldown time.Duration // c0 = RTT + τ
	Deadline time.Duration // T
}

// P0 is the chance that the first K+R symbols bring the K+1 that decoding needs.
func (b Block) P0() float64 {
	if b.R == 0 {
		return 0
	}
	return 1 - b.exceeds(b.K+1, b.R-1)[b.R-1]
}

// left is T_eff, the time after the first K+R symbols.
func (b Block) left() time.Duration { return b.Deadline - time.Duration(b.K+b.R)*b.Symbol }

func (b Block) round(margin int) time.Duration {
	return b.Cooldown + time.Duration(b.Deficit+margin)*b.Symbol
}

// Rounds is V(ΔR), the repair rounds that fit before the deadline.
func (b Block) Rounds(margin int) int { return int(max(b.left(), 0) / b.round(margin)) }

// MaxMargin is ΔR_max, the largest margin with which a round fits, or −1 if none does.
func (b Block) MaxMargin() int {
	if b.Rounds(0) == 0 {
		return -1
	}
	return int((b.left() - b.round(0)) / b.Symbol)
}

// Margin is the analysis at one margin ΔR.
type Margin struct {
	Round   float64 // p(ΔR), that one round closes the deficit
	Rounds  int     // V(ΔR)
	Success float64 // P(T; ΔR)
	// C1 is the condition of Theorem 1, under which this margin beats ARQ.
	C1 bool
	// logMiss is the logarithm of the chance that every round fails. It tells
	// margins apart where Success has rounded to 1.
	logMiss float64
}

// Margins returns the analysis for each margin from 0 to most.
func (b Block) Margins(most int) []Margin {
	p0, fails := b.P0(), b.exceeds(b.Deficit, most)
	if b.left() < 0 {
		p0 = 0 // the paper's formula assumes that the first symbols fit
	}
	margins := make([]Margin, most+1)
	for i, fail := range fails {
		m := Margin{Round: 1 - fail, Rounds: b.Rounds(i)}
		if m.Rounds > 0 {
			m.logMiss = float64(m.Rounds) * math.Log(fail)
			m.C1 = i > 0 && math.Log(fail) < float64(b.Rounds(0))/float64(m.Rounds)*math.Log(fails[0])
		}
		m.Success = p0 + (1-p0)*(1-math.Exp(m.logMiss))
		margins[i] = m
	}
	return margins
}

// BestMargin is the smallest ΔR* of Theorem 2, or −1 if no round fits.
func (b Block) BestMargin() int {
	if b.MaxMargin() < 0 {
		return -1
	}
	best, margins := 0, b.Margins(b.MaxMargin())
	for i, m := range margins {
		if m.logMiss < margins[best].logMiss {
			best = i
		}
	}
	return best
}
