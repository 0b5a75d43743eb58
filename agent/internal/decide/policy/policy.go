package policy

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/internal/variant"
	"github.com/bcdir/bcdir/lints"
	"github.com/bcdir/bcdir/radio"
)

// Version numbers the meaning of the bandits' features, actions and rewards. A
// saved posterior is of use only under the same one.
const Version = 1

// Policy holds a node's bandits, which all its peers share.
type Policy struct {
	paper, adaptive *bandit
	// A cellular link fails in other ways than a radio does, so each kind of path has its own forecast.
	free, metered forecast
	nominalRate   float64
	rng           *rand.Rand
}

// History is one path's part of the context. The zero value is ready for use.
type History struct {
	paper    paperHistory
	adaptive adaptiveHistory
	met      dir.Channel // by the latest part
	latest   *[maxContext]float64
	metered  bool
}

// Context returns the default scheme's latest context by name, or nil if it has had none.
func (h *History) Context() map[string]float64 {
	if h.latest == nil {
		return nil
	}
	named := map[string]float64{"metered": indicator(h.metered)}
	for i, name := range adaptiveNames {
		named[name] = h.latest[i]
	}
	return named
}

// Situation is what is known as a part starts.
type Situation struct {
	Size          int
	MaxSymbolSize int
	Left          time.Duration // until the deadline; zero if there is none, or it has passed
	Path          dir.Path
	dir.Losses
	Reading radio.Reading
	Change  variant.Change // zero outside the lab
}

// Decision is a plan, with what Learn needs to know of how it was made.
type Decision struct {
	Plan dir.Plan

	kind      Kind
	situation Situation
	context   [maxContext]float64
	action    Action
	stance    stance
	forecast  forecasted
	frozen    bool
	aside     bool // it is for a path beside the one that the plan was made for
}

// Aside notes that only the plan's Tuning is used, since the part was planned for another path.
func (d *Decision) Aside() { d.aside = true }

// String describes the action.
func (d *Decision) String() string {
	if d.kind == BCDIR {
		return fmt.Sprintf("caution=%g eager=%g", d.Plan.Caution, d.Plan.Eager)
	}
	return fmt.Sprintf("K=%d R=%d M=%d", d.action.K, d.action.R, d.action.Margin)
}

// Outcome is how a part fared.
type Outcome struct {
	Size, Sent int
	OnTime     bool
	Delay      time.Duration // from its start until it arrived; zero if it never did
	Nacks      int           // over all blocks
	dir.Tally
	Outage bool // the peer stopped answering, which no action could have helped
}

func (o *Outcome) overhead() float64 {
	return clamp(float64(o.Sent)/float64(max(o.Size, 1))-1, 0, 4)
}

// New returns a Policy that has learned nothing. nominalRate is the link's, in bit/s.
func New(nominalRate float64, rng *rand.Rand) (*Policy, error) {
	paper, err := newBandit(paperContext, paperEncoding, paperBandit)
	if err != nil {
		return nil, err
	}
	adaptive, err := newBandit(adaptiveContext, adaptiveEncoding, adaptiveBandit)
	if err != nil {
		return nil, err
	}
	free, freeErr := newForecast()
	metered, meteredErr := newForecast()
	return &Policy{paper: paper, adaptive: adaptive, free: free, metered: metered, nominalRate: nominalRate, rng: rng}, errors.Join(freeErr, meteredErr)
}

func (p *Policy) forecast(s *Situation) *forecast {
	if s.Path.Metered {
		return &p.metered
	}
	return &p.free
}

// Posterior is what a scheme has learned: its bandit's model, and those of its forecast if it has one.
type Posterior struct {
	Scheme string
	*lints.Model
	Forecast []*lints.Model
}

// Models returns the bandit's, and then the forecast's.
func (p Posterior) Models() []*lints.Model { return append([]*lints.Model{p.Model}, p.Forecast...) }

// Posteriors returns the models, to be saved or loaded.
func (p *Policy) Posteriors() []Posterior {
	forecasts := []*lints.Model{p.free.loss.Model, p.free.burst.Model, p.metered.loss.Model, p.metered.burst.Model}
	return []Posterior{{"bcdir", p.adaptive.Model, forecasts}, {"paper", p.paper.Model, nil}}
}

// Decide plans a part under any scheme but Stream.
func (p *Policy) Decide(scheme Scheme, h *History, s *Situation) Decision {
	d := Decision{kind: scheme.Kind, situation: *s, action: scheme.Action}
	switch scheme.Kind {
	case BCDIR:
		d.context = h.adaptive.context(s)
		if h.latest == nil {
			h.latest = new([maxContext]float64)
		}
		*h.latest, h.metered = d.context, s.Path.Metered
		if d.frozen = scheme.Frozen != nil; d.frozen {
			d.Plan = scheme.Frozen.plan(s, scheme.Controller)
			return d
		}
		weights := p.adaptive.weights(d.context[:adaptiveContext], p.rng)
		if s.Change.Has(variant.NoStance) {
			clear(weights[:]) // which leaves the prior's best
		}
		d.stance = bestStance(&weights)
		d.Plan = Stance{cautions[d.stance.caution], eagers[d.stance.eager]}.plan(s, scheme.Controller)
		d.forecast = p.forecast(s).draw(s, h.met, d.context[sinrTrend], p.rng)
		if !s.Change.Has(variant.NoForecast) {
			d.Plan.Bias = dir.Channel{Loss: d.forecast.Loss - s.Channel.Loss, Burst: d.forecast.Burst - s.Channel.Burst}
		}
		return d
	case Paper:
		d.context = h.paper.context()
		weights := p.paper.weights(d.context[:paperContext], p.rng)
		d.action = bestAction(&weights)
	}
	d.Plan = d.action.plan(s)
	return d
}

// Learn takes a decision's outcome.
func (p *Policy) Learn(h *History, d *Decision, o *Outcome) error {
	switch d.kind {
	case BCDIR:
		if o.Outage || d.frozen {
			return nil
		}
		var err error
		if o.Fates > 0 {
			h.met, err = p.forecast(&d.situation).learn(&d.situation, &d.forecast, o)
		}
		if d.aside {
			return err
		}
		psi := d.stance.encode()
		reward := h.adaptive.record(&d.situation, o) - dot(&priorWeights, &psi)
		return errors.Join(err, p.adaptive.learn(d.context[:adaptiveContext], psi[:adaptiveEncoding], reward))
	case Paper:
		psi := d.action.encode()
		return p.paper.learn(d.context[:paperContext], psi[:], h.paper.record(d.action, o, p.nominalRate))
	}
	return nil
}
