package paper

import (
	"slices"
	"time"

	"github.com/bcdir/bcdir/lab/internal/contender"
)

// The schemes. The first two are the lab's bandit, which chooses among the agent's fixed actions.
const (
	system       = "BC-DIR"
	systemHalved = "BC-DIR, γ halved" // trained on the reward as the authors' code has it
	fecOnly      = "fec-only"
	dirOnly      = "dir-only"
	cheapest     = "fixed:60,0,0" // the least that the bandit could spend, however long it trained
	quic         = "stream"
	flec         = "flec"
	agentPaper   = "paper"
	shipped      = "bcdir"
)

// The controllers.
const (
	authors = contender.Authors
	bbr2    = "bbr2"
	radio   = "radio"
)

// entrant is a scheme on a controller.
type entrant struct{ scheme, controller string }

var entrants = []entrant{
	{system, authors}, {systemHalved, authors}, {fecOnly, authors}, {dirOnly, authors}, {quic, authors}, {flec, authors}, {agentPaper, authors}, {shipped, authors},
	{system, bbr2}, {fecOnly, bbr2}, {dirOnly, bbr2}, {quic, bbr2}, {flec, bbr2}, {agentPaper, bbr2},
	{shipped, radio},
}

func (e entrant) isBandit() bool { return e.scheme == system || e.scheme == systemHalved }

// study is one of the paper's scenarios, and what was measured in it.
type study struct {
	name      string
	size      int
	deadlines []time.Duration // the last is the one by which a bandit's transfer succeeds
	entrants  []entrant
	// Each vehicle makes repeats transfers, one after another.
	test, training []vehicle
	repeats        int

	rows      []*row
	resamples [][]float64
}

// row is an entrant's transfers, by vehicle.
type row struct {
	entrant
	// deadline is what the sender was told. Only bcdir acts on it, so only bcdir has a row for each.
	deadline time.Duration
	weights  []float64 // of the lab's bandit, once trained
	policy   []byte    // of the agent's
	outcomes [][]outcome
	actions  [][]action
}

func (s *study) longest() time.Duration { return s.deadlines[len(s.deadlines)-1] }

func (s *study) addRows() {
	for _, e := range s.entrants {
		for _, deadline := range s.deadlines {
			if e.scheme == shipped || deadline == s.longest() {
				s.rows = append(s.rows, &row{entrant: e, deadline: deadline, outcomes: make([][]outcome, len(s.test)), actions: make([][]action, len(s.test))})
			}
		}
	}
}

// row returns the one that answers for an entrant at a deadline.
func (s *study) row(e entrant, deadline time.Duration) *row {
	return s.rows[slices.IndexFunc(s.rows, func(r *row) bool { return r.entrant == e && (e.scheme != shipped || r.deadline == deadline) })]
}

// trainingOf returns the vehicles that a row trains on. The agent's bandit remembers only a few hundred transfers.
func (s *study) trainingOf(r *row) []vehicle {
	switch {
	case r.isBandit():
		return s.training
	case r.scheme == agentPaper:
		return s.training[:(len(s.training)+4)/5]
	}
	return nil
}

// train calls done after each vehicle.
func (s *study) train(r *row, seed uint64, done func()) error {
	b, err := newBandit(seed)
	if err != nil {
		return err
	}
	for _, v := range s.trainingOf(r) {
		var h history
		for number := range s.repeats {
			t := s.transfer(r, v, number)
			if t.learns = !r.isBandit(); t.learns {
				o, err := t.run()
				if r.policy = o.policy; err != nil {
					return err
				}
				continue
			}
			a := b.explore(&h)
			f := h.features(a)
			_, reward, err := s.act(r, t, &h, a)
			if err != nil {
				return err
			}
			if err := b.Update(f, reward); err != nil {
				return err
			}
		}
		done()
	}
	r.weights = b.frozen()
	return nil
}

// measure makes the transfers of one vehicle. Calls for different vehicles may run side by side.
func (s *study) measure(r *row, i int) (err error) {
	var h history
	r.outcomes[i] = make([]outcome, s.repeats)
	for number := 0; number < s.repeats && err == nil; number++ {
		t := s.transfer(r, s.test[i], number)
		if r.isBandit() {
			a := h.best(r.weights)
			r.actions[i] = append(r.actions[i], a)
			r.outcomes[i][number], _, err = s.act(r, t, &h, a)
		} else {
			r.outcomes[i][number], err = t.run()
		}
	}
	return err
}

func (s *study) transfer(r *row, v vehicle, number int) transfer {
	return transfer{vehicle: v, number: number, scheme: r.scheme + "/" + r.controller, size: s.size, deadline: r.deadline, policy: r.policy}
}

// act makes a transfer with the bandit's action, and records it in h.
func (s *study) act(r *row, t transfer, h *history, a action) (o outcome, reward float64, err error) {
	t.scheme = a.String() + "/" + r.controller
	o, err = t.run()
	return o, h.record(a, o, s.size, s.longest(), r.scheme == systemHalved), err
}
