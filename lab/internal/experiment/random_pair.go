package experiment

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/bcdir/bcdir/radio/emu"
)

// PairKind is the kind of sweep that RandomPair draws.
const PairKind = "pair"

// unlike is the most by which the two links of a pair differ, in rate and in RTT.
const unlike = 10

// RandomPair returns pair number n of the sweep with this seed. Its links are
// named for their kinds, and are as round in their figures as those of Random.
func RandomPair(seed uint64, n int) (Scenario, error) {
	d := dice{rand.New(rand.NewPCG(^seed, uint64(n)))}
	kinds := pairKinds(n)
	s, err := Random(kinds[0], seed, n)
	if err != nil {
		return s, err
	}
	s.Name, s.Pair = fmt.Sprint("pair-", n), &Pair{Names: kinds}
	if s.Pair.Second, err = d.beside(s.Profile, kinds[1]); err != nil {
		return s, err
	}
	ideal, err := s.IdealDelay()
	s.Deadline = time.Duration(math.Ceil(Milliseconds(ideal)*(1+d.between(0.05, 2)))) * ms
	return s, err
}

// pairKinds lets the kinds take turns on both links, and moves the second on with each round, so that every two meet.
func pairKinds(n int) [2]string {
	return [2]string{Kinds[n%len(Kinds)], Kinds[(2*n+n/len(Kinds))%len(Kinds)]}
}

// beside draws a link of this kind, whose rate and RTT are multiples of those of first.
func (d dice) beside(first emu.Profile, kind string) (p emu.Profile, err error) {
	for {
		phase, bits := d.phase(), d.multiple(rate(first), 1e6, 100e6, 1e5)
		phase.Rate = bits
		p = emu.Profile{Phases: []emu.Phase{phase}, Seed: emu.SeedBeside(first.Seed)}
		if err = d.reshape(&p, kind); err == nil && kind == "cellular" {
			p.Schedules[emu.Vehicle], err = emu.Cellular(bits, p.Seed)
		}
		p.RTT = time.Duration(d.multiple(int64(first.RTT), int64(ms), int64(400*ms), int64(ms)))
		// The MAC has rates of its own, which may be too far off.
		if err != nil || rate(p) <= unlike*rate(first) && rate(first) <= unlike*rate(p) {
			return p, err
		}
	}
}

// multiple returns a whole number of steps from low to high that is not too unlike x.
func (d dice) multiple(x, low, high, step int64) int64 {
	fewest, most := (max(x/unlike, low)+step-1)/step, min(x*unlike, high)/step
	return d.whole(float64(fewest), float64(most)) * step
}
