package dir

import "math"

// Channel is a two-state (Gilbert-Elliott) model of loss, in steps of one symbol.
type Channel struct {
	Loss  float64 // share of symbols lost
	Burst float64 // mean length of a run of losses
}

// expected is the mean number of symbols lost before need of them arrive.
func (c Channel) expected(need int) float64 { return float64(need) * c.Loss / (1 - c.Loss) }

// spare is the number lost before need symbols arrive, z standard deviations
// into the tail. That number is a Poisson count of geometric bursts, whose
// square root is close to normal. When even one burst is unlikely, it is nearer
// to the length of that one.
func (c Channel) spare(need int, z float64) int {
	onset := c.Loss / (1 - c.Loss) / c.Burst
	spread := max(c.Burst*(2-onset)-1, 1) / 4 // variance over four times the mean
	root := math.Sqrt(c.expected(need)) + z*math.Sqrt(spread)
	surprise := math.Log(float64(need) * onset / (math.Erfc(z/math.Sqrt2) / 2))
	if surprise <= 0 {
		return 0
	}
	return int(min(root*root, 1+2*c.expected(need)+2*spread*surprise))
}

// Memories of the estimator, in symbols.
const (
	longMemory  = 2048
	shortMemory = 256
	// longestBurst is where a burst becomes an outage, which spare symbols cannot bridge.
	longestBurst = 48
)

// estimator fits a Channel to the fates of symbols, taken in the order of sending.
type estimator struct {
	long, short tally
	run         int
}

// tally holds counts that fade.
type tally struct{ symbols, lost, bursts float64 }

func (t *tally) add(lost, burst, memory float64) {
	keep := 1 - 1/memory
	*t = tally{t.symbols*keep + 1, t.lost*keep + lost, t.bursts*keep + burst}
}

// newEstimator starts from a mildly bursty link, worth less than one part of evidence.
func newEstimator() estimator {
	prior := tally{symbols: 30, lost: 3, bursts: 1}
	return estimator{long: prior, short: prior}
}

func (e *estimator) observe(arrived bool) {
	var lost, burst float64
	if arrived {
		e.run = 0
	} else if e.run++; e.run > longestBurst {
		return
	} else if lost = 1; e.run == 1 {
		burst = 1
	}
	e.long.add(lost, burst, longMemory)
	e.short.add(lost, burst, shortMemory)
}

// channel trusts the long memory, which is precise, as far as the short one
// allows, which is quick.
func (e *estimator) channel() Channel {
	long, short := e.long.lost/e.long.symbols, e.short.lost/e.short.symbols
	return Channel{
		Loss:  min(max(long, 0.7*short), 2.5*short+0.003, 0.75),
		Burst: max((e.long.lost+1)/(e.long.bursts+1), 1),
	}
}
