package emu

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"
)

// The statistics of a generated drive are like those of drives on LTE.
const (
	driveMS = 120_000

	// The logarithm of the rate wanders about its mean, and forgets its past in swingMS.
	swingDeviation = 0.75
	swingMS        = 3000

	// A stall lasts shortestStallMS or more, with a Pareto tail.
	meanStallGapMS  = 3000
	shortestStallMS = 80
	longestStallMS  = 4000
	stallShape      = 1.5

	// grantChance is the chance that a millisecond delivers what has built up.
	grantChance = 0.3
)

// Cellular makes up a drive of two minutes for [Profile.Schedules]. Its mean
// rate is the one given, from 100 kbit/s to 1 Gbit/s. The rate swings by a factor
// of about two within seconds, packets leave in bunches, and delivery stalls
// every few seconds, for up to 4 s. The same arguments give the same drive.
func Cellular(rate int64, seed uint64) ([]time.Duration, error) {
	if err := within("the rate of a cellular drive", rate, 100_000, 1_000_000_000); err != nil {
		return nil, fmt.Errorf("emu: %w", err)
	}
	random := rand.New(rand.NewPCG(seed, 0))
	weights, total := driveWeights(random)
	count := int(rate * driveMS / 1000 / 8 / opportunityBytes)
	times := make([]time.Duration, 0, count)
	var sum float64
	for ms, weight := range weights {
		if sum += weight; weight > 0 && random.Float64() < grantChance {
			for float64(len(times)+1) < sum/total*float64(count) {
				times = append(times, time.Duration(ms)*time.Millisecond)
			}
		}
	}
	for len(times) < count {
		times = append(times, driveMS*time.Millisecond)
	}
	return times, nil
}

// driveWeights returns the rate in each millisecond, to no scale, and their sum.
func driveWeights(random *rand.Rand) (weights []float64, total float64) {
	weights = make([]float64, driveMS)
	keep := math.Exp(-1.0 / swingMS)
	level, stallEnd := swingDeviation*random.NormFloat64(), 0
	for ms := range weights {
		level = keep*level + swingDeviation*math.Sqrt(1-keep*keep)*random.NormFloat64()
		if ms < stallEnd {
			continue
		}
		if random.Float64() < 1.0/meanStallGapMS {
			stallEnd = ms + int(min(shortestStallMS*math.Exp(random.ExpFloat64()/stallShape), longestStallMS))
		}
		weights[ms] = math.Exp(level)
		total += weights[ms]
	}
	return weights, total
}
