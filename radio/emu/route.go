package emu

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/bcdir/bcdir/radio"
)

// routeTime is how long a made-up route lasts before it repeats.
const routeTime = 5 * time.Minute

// fading is a drive through shadowing. SINR wanders about 16 dB with a deviation of 7 dB,
// and load about 30% with one of 20 points. They forget where they were within 4 and 8 s.
// Fades begin more often as SINR falls, and load adds collisions.
func fading(rate int64) (phases []Phase) {
	const step = 100 * time.Millisecond
	rng := rand.New(rand.NewPCG(1, 1))
	wander := func(x float64, memory time.Duration) float64 {
		keep := math.Exp(-float64(step) / float64(memory))
		return keep*x + math.Sqrt(1-keep*keep)*rng.NormFloat64()
	}
	var shadow, crowd float64
	for range routeTime / step {
		shadow, crowd = wander(shadow, 4*time.Second), wander(crowd, 8*time.Second)
		sinr, load := 16+7*shadow, min(max(0.3+0.2*crowd, 0), 1)
		phases = append(phases, Phase{
			Duration: step, Rate: rate, Alpha: 0.12 / (1 + math.Exp((sinr-10)/2.5)), Beta: 0.3, Loss: 0.2 * load * load,
			Reading: radio.Reading{SINR: sinr, HasSINR: true, Load: load, HasLoad: true},
		})
	}
	return phases
}

// tour is a drive through unlike links, in random order and for 3 to 12 s each.
func tour(rate int64) (phases []Phase) {
	legs := []Phase{
		leg(Phase{Rate: rate, Loss: 0.003}, 0, 26),
		leg(Phase{Rate: rate, Loss: 0.05}, 0, 19),
		leg(Phase{Rate: rate, Alpha: 0.03, Beta: 0.3}, 0, 14),
		leg(Phase{Rate: rate, Alpha: 0.03, Beta: 0.1}, 0, 8),
	}
	rng := rand.New(rand.NewPCG(1, 1))
	for left := routeTime; left > 0; left -= phases[len(phases)-1].Duration {
		next := legs[rng.IntN(len(legs))]
		next.Duration = min(time.Duration(3+rng.IntN(10))*time.Second, left)
		phases = append(phases, next)
	}
	return phases
}
