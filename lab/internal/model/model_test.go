package model

import (
	"math"
	"math/bits"
	"math/rand/v2"
	"testing"
	"time"
)

var channels = []Channel{{0.03, 0.3}, {0.03, 0.1}, {0.2, 0.8}, {0.9, 0.9}, {0.01, 0.02}, {0, 0.5}, {1, 1}}

// blocks calls f for settings from no round at all to many.
func blocks(f func(Block)) {
	for _, c := range channels {
		for _, deficit := range []int{1, 4, 9} {
			for deadline := 150 * time.Millisecond; deadline < 700*time.Millisecond; deadline += 37 * time.Millisecond {
				f(Block{c, 84, 4, deficit, 960 * time.Microsecond, 100 * time.Millisecond, deadline})
			}
		}
	}
}

// enumerate sums the chance of every sequence of n states with more than most losses.
func enumerate(c Channel, n, most int) (sum float64) {
	step := [2][2]float64{{1 - c.Alpha, c.Alpha}, {c.Beta, 1 - c.Beta}}
	for states := range uint(1) << n {
		p := [2]float64{1 - c.Loss(), c.Loss()}[states&1]
		for i := 1; i < n; i++ {
			p *= step[states>>(i-1)&1][states>>i&1]
		}
		if bits.OnesCount(states) > most {
			sum += p
		}
	}
	return sum
}

func TestExceedsMatchesEnumeration(t *testing.T) {
	for _, c := range channels {
		for _, need := range []int{1, 2, 6} {
			for x, got := range c.exceeds(need, 6) {
				if want := enumerate(c, need+x, x); math.Abs(got-want) > 1e-12 {
					t.Errorf("%v, need %d, margin %d: got %v, want %v", c, need, x, got, want)
				}
			}
		}
		// Decoding needs K+1 of K+R, so at most R−1 may be lost.
		if got, want := (Block{Channel: c, K: 8, R: 3}).P0(), 1-enumerate(c, 11, 2); math.Abs(got-want) > 1e-12 {
			t.Errorf("%v: p0 is %v, want %v", c, got, want)
		}
	}
}

func TestLemmaAWiderMarginNeverLowersARoundsChance(t *testing.T) {
	blocks(func(b Block) {
		margins := b.Margins(60)
		for i := 1; i < len(margins); i++ {
			if margins[i].Round < margins[i-1].Round-1e-15 {
				t.Fatalf("%+v: p falls at margin %d", b, i)
			}
		}
	})
}

func TestTheorem1C1SaysWhenDIRBeatsARQ(t *testing.T) {
	seen := map[bool]int{}
	blocks(func(b Block) {
		margins := b.Margins(60)
		for i, m := range margins {
			if gain := m.Success - margins[0].Success; math.Abs(gain) > 1e-12 {
				if seen[m.C1]++; m.C1 != (gain > 0) {
					t.Fatalf("%+v, margin %d: C1 is %v, and the gain %v", b, i, m.C1, gain)
				}
			}
		}
	})
	if seen[true] == 0 || seen[false] == 0 {
		t.Errorf("the cases meet only one side of C1: %v", seen)
	}
}

func TestTheorem2ABestMarginLiesWithinTheLargest(t *testing.T) {
	blocks(func(b Block) {
		largest, best := b.MaxMargin(), b.BestMargin()
		if b.Rounds(largest+1) != 0 || largest >= 0 && b.Rounds(largest) == 0 || best > largest || (best < 0) != (largest < 0) {
			t.Fatalf("%+v: the largest margin is %d, and the best %d", b, largest, best)
		}
		margins := b.Margins(largest + 20)
		for i, m := range margins {
			if m.Success > margins[max(best, 0)].Success {
				t.Fatalf("%+v: margin %d beats the best, %d", b, i, best)
			}
		}
	})
}

func TestNoRoundFitsThePapersDeadlines(t *testing.T) {
	for _, deadline := range []int{100, 125, 150} {
		b := Block{Channel{0.03, 0.3}, 84, 0, 1, 960 * time.Microsecond, 100 * time.Millisecond, time.Duration(deadline) * time.Millisecond}
		if b.MaxMargin() != -1 || b.Margins(0)[0].Success != 0 {
			t.Errorf("at %v a round fits", b.Deadline)
		}
	}
}

func TestMonteCarloAgrees(t *testing.T) {
	const runs = 5000
	random := rand.New(rand.NewPCG(1, 1))
	for _, deadline := range []int{50, 150, 200, 320} {
		b := Block{Channel{0.03, 0.1}, 84, 10, 9, 960 * time.Microsecond, 100 * time.Millisecond, time.Duration(deadline) * time.Millisecond}
		for i, m := range b.Margins(10) {
			trials := b.Simulate(i, runs, random)
			// 0.03 is over four standard errors.
			if math.Abs(float64(trials.Round)/runs-m.Round) > 0.03 || math.Abs(float64(trials.Success)/runs-m.Success) > 0.03 {
				t.Errorf("%v, margin %d: %+v against %+v", b.Deadline, i, trials, m)
			}
		}
	}
}
