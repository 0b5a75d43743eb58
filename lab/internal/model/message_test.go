package model

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

func message(c Channel, rttMs, deadlineMs, size int) Message {
	return Message{Channel: c, Rate: 10e6, RTT: time.Duration(rttMs) * time.Millisecond, Deadline: time.Duration(deadlineMs) * time.Millisecond, Size: size}
}

func TestAMessagesForecastAgreesWithItsSimulation(t *testing.T) {
	const runs = 500
	var errs []float64
	for _, c := range []Channel{{0.03, 0.3}, {0.03, 0.1}, {0.02, 0.98}} {
		for _, m := range []Message{message(c, 20, 150, 100e3), message(c, 100, 200, 100e3), message(c, 40, 250, 100e3), message(c, 30, 120, 20e3), message(c, 40, 450, 300e3)} {
			analysis := m.Analyse()
			for _, a := range []Action{{40, 10, 0}, {40, 0, 10}, {20, 4, 4}, {84, 20, 6}} {
				forecast, simulated := analysis.Forecast(a).OnTime, float64(m.Simulate(a, runs, rand.New(rand.NewPCG(1, 2))))/runs
				if errs = append(errs, math.Abs(forecast-simulated)); errs[len(errs)-1] > 0.15 || forecast > m.Bound()+1e-6 {
					t.Errorf("%+v with %v: forecast %.3f, simulated %.3f, bound %.3f", m, a, forecast, simulated, m.Bound())
				}
			}
		}
	}
	var mean, worst float64
	for _, e := range errs {
		mean, worst = mean+e/float64(len(errs)), max(worst, e)
	}
	if t.Logf("%d cases: mean error %.1f points, worst %.1f", len(errs), 100*mean, 100*worst); mean > 0.02 {
		t.Fail()
	}
}

func TestWithNoTimeForRepairEveryBlockMustSurviveAlone(t *testing.T) {
	got := message(Channel{0.01, 0.99}, 200, 200, 60*symbolSize).Analyse().Forecast(Action{30, 1, 0}).OnTime
	if block := math.Pow(0.99, 31) + 31*0.01*math.Pow(0.99, 30); math.Abs(got-block*block) > 1e-9 {
		t.Errorf("got %v, want %v", got, block*block)
	}
}

func TestTheCheapestActionSuitsTheTimeThatThereIs(t *testing.T) {
	bursty := Channel{0.03, 0.3}
	tight, ok := message(bursty, 100, 120, 40e3).Analyse().Cheapest(0.99)
	if !ok || tight.OnTime < 0.99 || tight.R < 10 {
		t.Errorf("with no time for a round: %+v, %v", tight, ok)
	}
	if loose, ok := message(bursty, 100, 1000, 40e3).Analyse().Cheapest(0.99); !ok || loose.R > 1 || loose.Overhead > 0.2 {
		t.Errorf("with time for many: %+v, %v", loose, ok)
	}
	if none, ok := message(bursty, 100, 70, 40e3).Analyse().Cheapest(0.99); ok || none.OnTime != 0 || none.K == 0 {
		t.Errorf("with no time for the message: %+v, %v", none, ok)
	}
}

func TestTheScriptsChargeNoCooldownForTheFirstRepair(t *testing.T) {
	// Nothing is lost, so the one symbol that K+1 asks for is the whole repair.
	b := Block{Channel: Channel{0, 1}, K: 100, Symbol: time.Millisecond, Cooldown: time.Second, Deadline: 105 * time.Millisecond}
	random := rand.New(rand.NewPCG(1, 2))
	if fits, late := b.SimulateAsScripted(1, 4, 10, random), b.SimulateAsScripted(1, 5, 10, random); fits != 10 || late != 0 {
		t.Errorf("%d of 10 at margin 4, and %d at margin 5", fits, late)
	}
}
