// Package paper reruns the evaluation of the BC-DIR paper as its authors' public
// code appears to set it up, and judges each claim by the numbers. docs/paper.md describes it.
package paper

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/bcdir/bcdir/lab/internal/model"
)

const ms = time.Millisecond

// vehicle is one link: a round trip, and a loss chain that steps once a packet.
type vehicle struct {
	model.Channel
	rtt  time.Duration
	seed uint64
}

// density is a traffic intensity. The authors' scripts group the vehicles of one fleet by four
// ranges of α, which overlap. We infer that those groups are the paper's four intensities.
type density struct {
	perHour   int
	low, high float64
}

var densities = []density{{300, 0, 0.10}, {600, 0.01, 0.30}, {900, 0.02, 0.50}, {1200, 0.03, 1}}

// strata give the authors' fleet of 61 by α. They follow from its 45, 57, 36 and 29 vehicles at
// the four densities, if none is above 0.3. The lowest α is about the least that their files have.
var strata = []struct {
	vehicles  int
	low, high float64
}{{4, 0.003, 0.01}, {21, 0.01, 0.02}, {7, 0.02, 0.03}, {13, 0.03, 0.10}, {16, 0.10, 0.30}}

const fleetSize = 61

// FittedBeta is the least β in a fleet. It is the one value that was fitted, to the paper's figures for QUIC alone: see Plan.Fit.
const FittedBeta = 0.025

// alphaAt returns the α below which this share of the fleet lies.
func alphaAt(share float64) float64 {
	rank := share * fleetSize
	for _, s := range strata {
		if rank < float64(s.vehicles) {
			return logBetween(s.low, s.high, rank/float64(s.vehicles))
		}
		rank -= float64(s.vehicles)
	}
	return strata[len(strata)-1].high
}

func logBetween(low, high, share float64) float64 { return low * math.Pow(high/low, share) }

// Each purpose draws its links apart from the others'.
const (
	forTest = iota + 1
	forTraining
	forFit
	forStable
	forBandit
	forMonteCarlo
	forBootstrap
)

// fleet draws n vehicles in random order. α, β and the round trip are each spread evenly over
// their range, and paired at random, so that a small fleet is not far from a large one.
func fleet(n int, leastBeta float64, seed, purpose uint64) []vehicle {
	random := rand.New(rand.NewPCG(seed, purpose))
	alphas, bursts, rtts := random.Perm(n), random.Perm(n), random.Perm(n)
	share := func(rank int) float64 { return (float64(rank) + 0.5) / float64(n) }
	vehicles := make([]vehicle, n)
	for i := range vehicles {
		vehicles[i] = vehicle{
			Channel: model.Channel{Alpha: alphaAt(share(alphas[i])), Beta: logBetween(leastBeta, 1, share(bursts[i]))},
			rtt:     (50*ms + time.Duration(share(rtts[i])*float64(100*ms))).Round(ms), seed: random.Uint64(),
		}
	}
	return vehicles
}

// stableLinks returns n links of independent loss, which take the paper's 0.1% to 0.5% in turn.
// The round trip is the default of the authors' script.
func stableLinks(n int, seed uint64) []vehicle {
	random := rand.New(rand.NewPCG(seed, forStable))
	links := make([]vehicle, n)
	for i := range links {
		loss := stableLosses[i%len(stableLosses)]
		links[i] = vehicle{model.Channel{Alpha: loss, Beta: 1 - loss}, 30 * ms, random.Uint64()}
	}
	return links
}

var stableLosses = []float64{0.001, 0.002, 0.003, 0.004, 0.005}
