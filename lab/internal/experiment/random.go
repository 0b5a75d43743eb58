package experiment

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/bcdir/bcdir/radio/emu"
)

// Random returns link number n of the sweep with this seed. Its figures are
// round, so that a command line can repeat it exactly.
func Random(seed uint64, n int) (Scenario, error) {
	random := rand.New(rand.NewPCG(seed, uint64(n)))
	// between is uniform in the logarithm.
	between := func(low, high float64) float64 { return low * math.Pow(high/low, random.Float64()) }
	round := func(x, parts float64) float64 { return math.Round(x*parts) / parts }

	phase := emu.Phase{Rate: int64(math.Round(between(3, 27))) * 1e6}
	switch kind := random.Float64(); {
	case kind < 0.1:
	case kind < 0.3:
		phase.Loss = round(between(0.001, 0.1), 1000)
	default:
		loss := 0.01 + 0.22*random.Float64()
		phase.Beta = round(between(0.1, 0.5), 100)
		phase.Alpha = round(phase.Beta*loss/(1-loss), 1000)
	}
	s := Scenario{
		Name: fmt.Sprint("random-", n), Size: int(math.Round(between(10, 1000))) * 1000,
		Profile: emu.Profile{RTT: time.Duration(math.Round(between(2, 200))) * ms, Phases: []emu.Phase{phase}, Seed: seed<<20 + uint64(n)<<8},
	}
	ideal, err := s.IdealDelay()
	s.Deadline = time.Duration(math.Ceil(Milliseconds(ideal)*(1+between(0.05, 2)))) * ms
	return s, err
}
