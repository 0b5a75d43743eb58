package policy

import (
	"errors"
	"math"
	"math/rand/v2"

	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/lints"
)

// The sender's own estimate of the channel looks back, and a moving vehicle has left
// that channel behind. The forecast learns by how much the estimate will be out, from
// what the radio says now. It learns from every part's symbols, and so within tens of
// parts. A reward that rests on rare misses takes thousands.

// The forecast is a line through its values at these SINRs, in dB.
const firstKnot, knotGap, knots = -2, 4, 9

const forecastFeatures = 11 + knots

type features = [forecastFeatures]float64

// Each feature is scaled so that a weight of 1 is as much as the prior expects. A draw is
// narrow, because a part shows its losses whatever was sent: there is little to explore for.
var forecastModel = lints.Config{Features: forecastFeatures, Discount: 0.999, Ridge: 1, Sigma: 0.1}

// forecast has a posterior for the share of symbols lost, and one for the length of a burst.
type forecast struct{ loss, burst correction }

func newForecast() (forecast, error) {
	loss, lossErr := lints.New(forecastModel)
	burst, burstErr := lints.New(forecastModel)
	return forecast{correction{Model: loss}, correction{Model: burst}}, errors.Join(lossErr, burstErr)
}

// forecasted is a forecast for one part, with the features that it was made from.
type forecasted struct {
	dir.Channel
	loss, burst features
}

// draw forecasts the channel. Last is what the peer's latest part met, or zero. Trend is SINR's, from -1 to 1.
func (f *forecast) draw(s *Situation, last dir.Channel, trend float64, rng *rand.Rand) (d forecasted) {
	now := s.Channel
	if last.Burst == 0 {
		last = now
	}
	d.loss = featuresOf(s, trend, 0.1, now.Loss, s.Recent.Loss, s.Lasting.Loss, last.Loss)
	d.burst = featuresOf(s, trend, 2, now.Burst, s.Recent.Burst, s.Lasting.Burst, last.Burst)
	d.Channel = now.Plus(dir.Channel{Loss: f.loss.draw(&d.loss, rng), Burst: f.burst.draw(&d.burst, rng)}, 1)
	return d
}

// learn returns what the part met. It weighs each figure by how much that can tell:
// a loss among long bursts tells little, and so does the length of a single burst.
func (f *forecast) learn(s *Situation, d *forecasted, o *Outcome) (met dir.Channel, err error) {
	const unexplainedLoss, unexplainedBurst = 0.03, 0.2 // the spread that no feature accounts for; the second is relative
	met = dir.Channel{Loss: float64(o.Lost) / float64(o.Fates), Burst: d.Burst}
	loss, burst := (max(d.Loss, s.Channel.Loss)+d.Loss)/2, (max(d.Burst, s.Channel.Burst)+d.Burst)/2
	variance := (loss+0.01)*(2*burst-1)/float64(min(s.symbols(), o.Fates)+1) + unexplainedLoss*unexplainedLoss
	if err = f.loss.learn(&d.loss, met.Loss-s.Channel.Loss, variance); o.Bursts > 0 {
		met.Burst = float64(o.Lost) / float64(o.Bursts)
		variance = (burst*burst + 1) * (1/float64(o.Bursts) + unexplainedBurst*unexplainedBurst)
		err = errors.Join(err, f.burst.learn(&d.burst, met.Burst-s.Channel.Burst, variance))
	}
	return met, err
}

// featuresOf gives the features for one figure of the channel. One reading may be expected
// to account for about unit of it. A reading that is unknown gives zero.
func featuresOf(s *Situation, trend, unit, estimate, recent, lasting, last float64) features {
	r := s.Reading
	load := indicator(r.HasLoad) * clamp(r.Load, 0, 1)
	x := features{
		0.3 * (recent - estimate),
		0.3 * (lasting - estimate),
		0.2 * (last - estimate),
		0.7 * indicator(r.HasSINR) * estimate, // a reading may take the estimate's place
		0.5 * indicator(r.HasLoad) * estimate,
		trend * (estimate + unit/2),
		unit * load,
		unit * load * load,
		unit * indicator(r.HasRetries) * clamp(r.Retries, 0, 1),
		unit / 4 * indicator(r.Bitrate > 0) * clamp(1-float64(r.Bitrate)/27e6, 0, 1),
		unit / 4 * clamp(float64(s.Path.Jitter)/float64(s.Path.RTT+1), 0, 1),
	}
	if r.HasSINR {
		at := clamp((r.SINR-firstKnot)/knotGap, 0, knots-1)
		for i := range knots {
			x[forecastFeatures-knots+i] = unit * max(1-math.Abs(at-float64(i)), 0)
		}
	}
	return x
}

// correction is a linear posterior over the error in one of the sender's estimates.
type correction struct {
	*lints.Model
	scratch features
}

func (c *correction) draw(x *features, rng *rand.Rand) (sum float64) {
	c.Sample(c.scratch[:], rng)
	for i, weight := range c.scratch {
		sum += weight * x[i]
	}
	return sum
}

func (c *correction) learn(x *features, seen, variance float64) error {
	weight := 1 / math.Sqrt(variance)
	for i, value := range x {
		c.scratch[i] = weight * value
	}
	return c.Update(c.scratch[:], weight*seen)
}
