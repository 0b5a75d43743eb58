package lints

import (
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
)

var boardSize = Config{Features: 70, Discount: 0.99, Ridge: 1, Sigma: 0.2}

func newModel(tb testing.TB, c Config) *Model {
	tb.Helper()
	m, err := New(c)
	if err != nil {
		tb.Fatal(err)
	}
	return m
}

func update(tb testing.TB, m *Model, f []float64, reward float64) {
	if err := m.Update(f, reward); err != nil {
		tb.Fatalf("round %d: %v", m.Rounds(), err)
	}
}

func meanOf(m *Model) []float64 {
	theta := make([]float64, m.config.Features)
	m.Mean(theta)
	return theta
}

func snapshot(m *Model) *Model {
	return &Model{m.config, m.rounds, slices.Clone(m.gram), slices.Clone(m.moment), slices.Clone(m.factor), slices.Clone(m.mean)}
}

func seeded() *rand.Rand { return rand.New(rand.NewPCG(1, 2)) }

func randomize(f []float64, rng *rand.Rand) []float64 {
	for i := range f {
		f[i] = 2*rng.Float64() - 1
	}
	return f
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s = %g, want %g ± %g", what, got, want, tolerance)
	}
}

// The mean minimises the discounted squared error plus ridge·|θ|², so the
// gradient of that, taken from the raw history, is zero there.
func TestMeanIsTheRidgeSolution(t *testing.T) {
	rng := seeded()
	for _, n := range []int{1, 2, 5, 8, 70} {
		c := Config{Features: n, Discount: 0.97, Ridge: 0.5}
		m := newModel(t, c)
		history, rewards := make([][]float64, 150), randomize(make([]float64, 150), rng)
		for r := range history {
			history[r] = randomize(make([]float64, n), rng)
			update(t, m, history[r], rewards[r])
		}
		theta := meanOf(m)
		for i := range n {
			gradient := c.Ridge * theta[i]
			for r, f := range history {
				gradient += math.Pow(c.Discount, float64(len(history)-1-r)) * (dot(f, theta) - rewards[r]) * f[i]
			}
			near(t, "gradient", gradient, 0, 1e-6)
		}
	}
}

func TestSamplesFollowThePosterior(t *testing.T) {
	m := newModel(t, Config{Features: 2, Discount: 1, Ridge: 1, Sigma: 0.5})
	update(t, m, []float64{1, 2}, 3) // V = [2 2; 2 5], V⁻¹ = [5 -2; -2 2]/6, mean (0.5, 1)
	const draws = 100_000
	var x, y, xx, xy, yy float64
	theta, rng := make([]float64, 2), seeded()
	for range draws {
		m.Sample(theta, rng)
		dx, dy := theta[0]-0.5, theta[1]-1
		x, y, xx, xy, yy = x+dx, y+dy, xx+dx*dx, xy+dx*dy, yy+dy*dy
	}
	near(t, "bias", math.Hypot(x, y)/draws, 0, 0.005)
	near(t, "first variance", xx/draws, 0.25*5/6, 0.003)
	near(t, "covariance", xy/draws, -0.25*2/6, 0.002)
	near(t, "second variance", yy/draws, 0.25*2/6, 0.002)
}

func TestFollowsAChangingBestArm(t *testing.T) {
	m := newModel(t, Config{Features: 4, Discount: 0.99, Ridge: 1, Sigma: 0.2})
	theta, rng := make([]float64, 4), seeded()
	for _, best := range []int{2, 0, 3} {
		hits := 0
		for round := range 1500 {
			m.Sample(theta, rng)
			arm := slices.Index(theta, slices.Max(theta))
			f, reward := make([]float64, 4), 0.1*rng.NormFloat64()
			f[arm] = 1
			if arm == best {
				reward++
				hits += round / 1000
			}
			update(t, m, f, reward)
		}
		if hits < 475 {
			t.Errorf("arm %d won %d of the last 500 rounds", best, hits)
		}
	}
}

// The features are a constant, a variable, a multiple of it, one that is
// excited only once, and one that never is.
func TestSoundAfterAMillionRounds(t *testing.T) {
	for name, c := range map[string]struct{ discount, ridge, scale float64 }{
		"usual":                 {0.99, 0.01, 1},
		"huge, never forgotten": {1, minRidge, maxInput / 3},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := newModel(t, Config{Features: 5, Discount: c.discount, Ridge: c.ridge, Sigma: 0.2})
			update(t, m, []float64{1, 0, 0, 1, 0}, 0.5)
			f, rng := []float64{1, 0, 0, 0, 0}, seeded()
			for range 1_000_000 {
				x := rng.Float64()
				f[1], f[2] = c.scale*x, 3*c.scale*x
				update(t, m, f, 0.5+0.25*x)
			}
			near(t, "prediction", dot([]float64{1, c.scale, 3 * c.scale}, meanOf(m)), 0.75, 0.002)
			near(t, "unexcited mean", meanOf(m)[4], 0, 0)
			near(t, "unexcited precision", m.factor.row(4)[4], math.Sqrt(c.ridge), 0)
			if c.discount < 1 {
				near(t, "forgotten sum", m.gram.row(3)[3], 0, 0)
			}
			reload(t, m)
		})
	}
}

func TestBadRoundChangesNothing(t *testing.T) {
	m := newModel(t, Config{Features: 2, Discount: 0.9, Ridge: 1})
	update(t, m, []float64{0.3, 0.7}, 1)
	refuse := func(f []float64, reward float64, want string) {
		t.Helper()
		before := snapshot(m)
		if err := m.Update(f, reward); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Update(%v, %v): error %v", f, reward, err)
		}
		if !reflect.DeepEqual(m, before) {
			t.Errorf("Update(%v, %v) changed the model", f, reward)
		}
	}
	for _, bad := range []float64{math.NaN(), math.Inf(1), math.Inf(-1), 1e300, -2e6} {
		refuse([]float64{1, bad}, 1, "feature 1")
		refuse([]float64{1, 1}, bad, "reward")
	}
	refuse([]float64{1}, 1, "1 features")

	// Only a loaded state can be so near the edge that a round fails to solve.
	m.config.Discount = 1
	m.gram, m.moment = triangle{0, 0, 0}, []float64{0.99 * maxSum, -0.99 * maxSum}
	if !m.refresh() {
		t.Fatal("the state at the edge is not valid")
	}
	refuse([]float64{40, 100}, 0, "singular")
}

func TestBadConfigNamesTheField(t *testing.T) {
	for field, configs := range map[string][]Config{
		"Features": {{0, 1, 1, 1}, {maxFeatures + 1, 1, 1, 1}},
		"Discount": {{1, 0, 1, 1}, {1, 1.1, 1, 1}, {1, math.NaN(), 1, 1}},
		"Ridge":    {{1, 1, 0, 1}, {1, 1, math.NaN(), 1}},
		"Sigma":    {{1, 1, 1, -1}, {1, 1, 1, math.Inf(1)}},
	} {
		for _, c := range configs {
			if _, err := New(c); err == nil || !strings.Contains(err.Error(), field) {
				t.Errorf("New(%+v): error %v", c, err)
			}
		}
	}
}

func TestSmallAndAllocationFree(t *testing.T) {
	m, rng := newModel(t, boardSize), seeded()
	f, theta := make([]float64, 70), make([]float64, 70)
	saved, _ := m.AppendBinary(nil)
	if n := testing.AllocsPerRun(20, func() {
		m.Sample(theta, rng)
		m.Mean(theta)
		update(t, m, randomize(f, rng), 1)
		saved, _ = m.AppendBinary(saved[:0])
	}); n != 0 {
		t.Errorf("%v allocations a round", n)
	}
	if held := 8 * (cap(m.gram) + cap(m.factor) + cap(m.moment) + cap(m.mean)); max(held, len(saved)) > 64<<10 {
		t.Errorf("%d bytes held, %d saved", held, len(saved))
	}
}

func BenchmarkSampleAndUpdate(b *testing.B) {
	m, rng := newModel(b, boardSize), seeded()
	f, theta := make([]float64, 70), make([]float64, 70)
	b.ReportAllocs()
	for b.Loop() {
		m.Sample(theta, rng)
		update(b, m, randomize(f, rng), 1)
	}
}
