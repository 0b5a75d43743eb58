package paper

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/bcdir/bcdir/lab/internal/model"
	"github.com/bcdir/bcdir/lab/internal/stats"
)

// The two models of a block's repair.
const (
	byText = iota
	byScripts
)

var modelNames = [...]string{byText: "the text's model", byScripts: "their scripts' model"}

// curve is the per cent decoded by the deadline, under each model, at each margin from 0.
type curve struct {
	name    string
	success [len(modelNames)]points
}

type points []stats.Estimate

// analysis is the three figures of the paper's section 5.2. The scripts lengthen the bursts at one share
// of loss. The text speaks only of a smaller β, so fades has the first figure at one α too.
type analysis struct{ bursts, fades, deadlines, blocks []curve }

// analyse takes its values from the authors' scripts. For blocks that share the link, R and the RTT there are not the text's defaults.
func analyse(runs int, seed uint64) (a analysis) {
	usual := model.Channel{Alpha: 0.03, Beta: 0.3}
	block := model.Block{K: 100, Symbol: 800 * time.Microsecond, Cooldown: (100 + 40) * ms, Deadline: 300 * ms}
	for _, block.Channel = range []model.Channel{{Alpha: 0.01, Beta: 0.09}, {Alpha: 0.02, Beta: 0.18}, {Alpha: 0.05, Beta: 0.45}} {
		a.bursts = append(a.bursts, trace(fmt.Sprintf("α %g, β %g", block.Alpha, block.Beta), block, 1, 50, runs, seed))
	}
	block.Channel = usual
	for _, block.Beta = range []float64{0.09, 0.18, 0.45} {
		a.fades = append(a.fades, trace(fmt.Sprintf("α %g, β %g", block.Alpha, block.Beta), block, 1, 50, runs, seed))
	}
	block.Channel = usual
	for _, block.Deadline = range []time.Duration{100 * ms, 125 * ms, 150 * ms} {
		a.deadlines = append(a.deadlines, trace(block.Deadline.String(), block, 1, 50, runs, seed))
	}
	block = model.Block{Channel: usual, K: 60, R: 2, Symbol: 960 * time.Microsecond, Cooldown: (120 + 55) * ms, Deadline: 500 * ms}
	for _, blocks := range []int{1, 2, 4, 6} {
		a.blocks = append(a.blocks, trace(fmt.Sprintf("%d at once", blocks), block, blocks, 20, runs, seed))
	}
	return a
}

// trace gives the text's model the mean deficit, and shares the link by making each symbol take longer.
func trace(name string, b model.Block, blocks, mostMargin, runs int, seed uint64) curve {
	c, shared := curve{name: name}, b
	shared.Deficit = int(math.Round(float64(b.K+b.R)*b.Loss())) + 1 - b.R
	shared.Symbol *= time.Duration(blocks)
	for margin, exact := range shared.Margins(mostMargin) {
		successes := b.SimulateAsScripted(blocks, margin, runs, rand.New(rand.NewPCG(seed, forMonteCarlo)))
		p := 100 * exact.Success
		c.success[byText] = append(c.success[byText], stats.Estimate{Value: p, Low: p, High: p})
		c.success[byScripts] = append(c.success[byScripts], stats.Share(successes, runs).Times(100))
	}
	return c
}

// less is the difference of two estimates, as if they were independent.
func less(a, b stats.Estimate) stats.Estimate {
	d := a.Value - b.Value
	return stats.Estimate{Value: d, Low: d - math.Hypot(a.Value-a.Low, b.High-b.Value), High: d + math.Hypot(a.High-a.Value, b.Value-b.Low)}
}

func byValue(a, b stats.Estimate) int { return cmp.Compare(a.Value, b.Value) }

func (p points) peak() stats.Estimate { return slices.MaxFunc(p, byValue) }

// fall is from the peak to the largest margin.
func (p points) fall() stats.Estimate { return less(p.peak(), p[len(p)-1]) }

func (a analysis) claims() []Claim {
	const moderate = 20 // the paper's largest margin
	claim := func(text string, checks func(m int) []Check) Claim {
		return judge(text, []Trial{{modelNames[byText], checks(byText)}, {modelNames[byScripts], checks(byScripts)}})
	}
	each := func(text, name string, curves []curve, want span, figure func(points) stats.Estimate) Claim {
		return claim(text, func(m int) (checks []Check) {
			for _, c := range curves {
				checks = append(checks, check(name+" at "+c.name, figure(c.success[m]), want))
			}
			return checks
		})
	}
	gain := func(p points) stats.Estimate { return less(p[moderate], p[0]) }
	widens := func(curves []curve, m int, at string) Trial {
		wider := less(gain(curves[0].success[m]), gain(curves[2].success[m]))
		return Trial{modelNames[m] + " at " + at, []Check{check("gain of margin 20, longest bursts less shortest", wider, above(0))}}
	}
	return []Claim{
		each("Any positive margin beats ARQ", "least gain", a.bursts, above(0), func(p points) stats.Estimate { return less(slices.MinFunc(p[1:], byValue), p[0]) }),
		judge("The gain on ARQ widens with longer bursts", []Trial{
			widens(a.bursts, byText, "one share of loss"), widens(a.bursts, byScripts, "one share of loss"),
			widens(a.fades, byText, "one α"), widens(a.fades, byScripts, "one α"),
		}),
		each("A margin above 20 gains little", "further gain", a.bursts, below(5), func(p points) stats.Estimate { return less(p[moderate:].peak(), p[moderate]) }),
		claim("At 100 ms success rises with the margin, and then falls", func(m int) []Check {
			p := a.deadlines[0].success[m]
			return []Check{check("rise", less(p.peak(), p[0]), above(1)), check("fall", p.fall(), above(1))}
		}),
		claim("The fall fades as the deadline relaxes", func(m int) []Check {
			fall := func(i int) stats.Estimate { return a.deadlines[i].success[m].fall() }
			return []Check{check("fall at 100ms less 125ms", less(fall(0), fall(1)), above(0)), check("fall at 125ms less 150ms", less(fall(1), fall(2)), above(0))}
		}),
		claim("ARQ suffers as more blocks share the link", func(m int) []Check {
			return []Check{check("1 block less 6", less(a.blocks[0].success[m][0], a.blocks[3].success[m][0]), above(1))}
		}),
		each("A moderate margin restores nearly 100% for blocks that share the link", "best", a.blocks, above(95), points.peak),
	}
}
