package dir

import "math"

// Channel is a two-state (Gilbert-Elliott) model of loss, in steps of one symbol.
type Channel struct {
	Loss  float64 // share of symbols lost
	Burst float64 // mean length of a run of losses
}

// These bound the loss that a guess may make a sender plan for.
const leastLoss, mostLoss = 0.003, 0.75

// Plus adds a share of bias.
func (c Channel) Plus(bias Channel, share float64) Channel {
	return Channel{
		Loss:  min(max(c.Loss+share*bias.Loss, min(c.Loss, leastLoss)), mostLoss),
		Burst: min(max(c.Burst+share*bias.Burst, 1), longestBurst),
	}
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
	long, short memory
	run         int
}

// memory holds counts that fade.
type memory struct{ symbols, lost, bursts float64 }

func (t *memory) add(lost, burst, length float64) {
	keep := 1 - 1/length
	*t = memory{t.symbols*keep + 1, t.lost*keep + lost, t.bursts*keep + burst}
}

func (t *memory) channel() Channel {
	return Channel{Loss: t.lost / t.symbols, Burst: max((t.lost+1)/(t.bursts+1), 1)}
}

// newEstimator starts from a mildly bursty link, worth less than one part of evidence.
func newEstimator() estimator {
	prior := memory{symbols: 30, lost: 3, bursts: 1}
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
	c, short := e.long.channel(), e.short.channel().Loss
	c.Loss = min(max(c.Loss, 0.7*short), 2.5*short+leastLoss, mostLoss)
	return c
}

// Tally is what became of one part's symbols, as far as is known. It leaves outages out.
type Tally struct{ Fates, Lost, Bursts int }

// count takes a fate, as its place in a run of losses or else zero.
func (t *Tally) count(run int) {
	if run > longestBurst {
		return
	}
	if t.Fates++; run > 0 {
		t.Lost++
	}
	if run == 1 {
		t.Bursts++
	}
}
