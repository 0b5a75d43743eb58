package experiment

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/bcdir/bcdir/radio/emu"
)

// Kinds are the kinds of link that Random draws.
var Kinds = []string{"flat", "mac", "mac-pass", "cellular", "jitter", "bunched", "reordered", "unequal", "queue"}

type dice struct{ *rand.Rand }

// between is uniform in the logarithm.
func (d dice) between(low, high float64) float64 { return low * math.Pow(high/low, d.Float64()) }

func (d dice) whole(low, high float64) int64 { return int64(math.Round(d.between(low, high))) }

func (d dice) milliseconds(low, high float64) time.Duration {
	return time.Duration(d.whole(low, high)) * ms
}

func round(x, parts float64) float64 { return math.Round(x*parts) / parts }

// Random returns link number n of the sweep with this seed, as one of Kinds. Its
// figures are round, so that a command line can repeat it exactly.
func Random(kind string, seed uint64, n int) (Scenario, error) {
	d := dice{rand.New(rand.NewPCG(seed, uint64(n)))}
	phase := d.phase()
	s := Scenario{
		Name: fmt.Sprint("random-", n), Size: int(d.whole(10, 1000)) * 1000,
		Profile: emu.Profile{RTT: d.milliseconds(2, 200), Phases: []emu.Phase{phase}, Seed: seed<<20 + uint64(n)<<8},
	}
	slack := 1 + d.between(0.05, 2)
	if err := d.reshape(&s.Profile, kind); err != nil {
		return s, err
	}
	ideal, err := s.IdealDelay()
	s.Deadline = time.Duration(math.Ceil(Milliseconds(ideal)*slack)) * ms
	return s, err
}

func (d dice) phase() emu.Phase {
	phase := emu.Phase{Rate: d.whole(3, 27) * 1e6}
	switch kind := d.Float64(); {
	case kind < 0.1:
	case kind < 0.3:
		phase.Loss = round(d.between(0.001, 0.1), 1000)
	default:
		loss := 0.01 + 0.22*d.Float64()
		phase.Beta = round(d.between(0.1, 0.5), 100)
		phase.Alpha = round(phase.Beta*loss/(1-loss), 1000)
	}
	return phase
}

// reshape turns a flat link into one of this kind.
func (d dice) reshape(p *emu.Profile, kind string) (err error) {
	phase := &p.Phases[0]
	// Plain QUIC is strongest where nothing is lost, so most of the other links lose nothing.
	if kind != "flat" && kind != "mac" && (kind == "cellular" || d.IntN(4) > 0) {
		*phase = emu.Phase{Rate: phase.Rate}
	}
	switch kind {
	case "flat":
	case "mac":
		phase.Rate, p.RTT = []int64{3e6, 4.5e6, 6e6, 9e6, 12e6, 18e6, 24e6, 27e6}[d.IntN(8)], d.milliseconds(1, 20)
		p.MAC = &emu.MAC{Retries: []int{7, 7, 3, 0}[d.IntN(4)], Others: d.others()}
	case "mac-pass":
		pass, err := emu.Named(kind)
		if err != nil {
			return err
		}
		p.Phases, p.MAC, p.RTT = pass.Phases, pass.MAC, d.milliseconds(1, 20)
		p.MAC.Others = d.others()
	case "cellular":
		phase.Rate, p.RTT = 10e6, d.milliseconds(30, 120)
		p.Schedules[emu.Vehicle], err = emu.Cellular(d.whole(2, 20)*1e6, p.Seed)
	case "jitter":
		p.OrderedJitter = d.milliseconds(1, 20)
	case "bunched":
		p.Bunch = d.milliseconds(2, 20)
	case "reordered":
		p.Reorder = round(d.between(0.002, 0.05), 1000)
	case "unequal":
		p.RoadsideRate = phase.Rate / 1000 / d.whole(4, 40) * 1000
	case "queue":
		p.Queue = int(d.whole(8, 4000))
	default:
		err = fmt.Errorf("no kind of link is named %q", kind)
	}
	return err
}

// others leaves half of the channels free of other stations.
func (d dice) others() float64 { return round(max(d.Float64()-0.5, 0), 100) }
