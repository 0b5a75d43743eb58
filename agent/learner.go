package agent

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/bcdir/bcdir/agent/internal/decide/policy"
	"github.com/bcdir/bcdir/agent/internal/edges/posterior"
	"github.com/bcdir/bcdir/storage"
)

const (
	// flashPerDay is what learning may write under constant traffic.
	flashPerDay = 10_000_000
	// saveCheck is how often a changed posterior asks the budget.
	saveCheck = 5 * time.Second
)

// learner guards the node's policy, and keeps its posteriors on flash. Nothing
// that goes wrong with those stops the node: it becomes a warning.
type learner struct {
	log     zerolog.Logger
	state   *state // nil if nothing is saved
	changed chan struct{}

	saving     sync.Mutex
	generation int // of the state that saved describes

	mu       sync.Mutex
	policy   *policy.Policy
	saved    map[string]uint64 // rounds on flash, by scheme; absent until a record was read or written
	warnings map[string]string // by scheme
}

func newLearner(config Config, log zerolog.Logger) (*learner, error) {
	seed := config.Seed
	if seed == 0 {
		seed = rand.Uint64()
	}
	p, err := policy.New(float64(config.Rate), rand.New(rand.NewPCG(seed, 0)))
	if err != nil {
		return nil, err
	}
	l := &learner{log: log, policy: p, changed: make(chan struct{}, 1), saved: map[string]uint64{}, warnings: map[string]string{}}
	l.state = newState(config)
	l.load()
	return l, nil
}

// load takes up the posteriors on storage that has appeared since the last look.
func (l *learner) load() {
	l.saving.Lock()
	defer l.saving.Unlock()
	if l.state != nil {
		_ = l.follow() // the node shows that fault
	}
}

// follow reads each record that has not yet been read from the storage that is
// there now, so that none is saved over unseen. The caller holds saving.
func (l *learner) follow() error {
	generation, err := l.state.open()
	l.mu.Lock()
	if generation != l.generation {
		l.generation = generation
		clear(l.saved)
	}
	unread := slices.DeleteFunc(l.policy.Posteriors(), func(p policy.Posterior) bool { _, read := l.saved[p.Scheme]; return read || err != nil })
	l.mu.Unlock()
	for _, p := range unread {
		l.loadOne(p)
	}
	return err
}

func recordName(p policy.Posterior) string { return posterior.RecordName(p) }

func (l *learner) loadOne(p policy.Posterior) {
	record, err := l.state.Load(recordName(p), policy.Version)
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case errors.Is(err, storage.ErrNotFound):
		if l.state.folder != nil || canSave(l.state.check()) { // raw flash may be still to come
			l.saved[p.Scheme] = 0
		}
		return
	case err == nil:
		err = p.UnmarshalBinary(record.Payload)
	case !errors.Is(err, storage.ErrDamaged) && !errors.Is(err, storage.ErrNewer):
		l.warn(p, fmt.Errorf("cannot be read yet: %w", err))
		return
	}
	if err != nil {
		l.saved[p.Scheme] = 0
		l.warn(p, fmt.Errorf("cannot be loaded, so learning starts afresh: %w", err))
		return
	}
	l.saved[p.Scheme] = p.Rounds()
	if delete(l.warnings, p.Scheme); record.Damage != nil {
		l.warn(p, fmt.Errorf("was loaded from its other copy: %w", record.Damage))
	}
}

func (l *learner) warn(p policy.Posterior, err error) {
	if warning := fmt.Sprintf("the posterior of scheme %s %v", p.Scheme, err); warning != l.warnings[p.Scheme] {
		l.warnings[p.Scheme] = warning
		l.log.Warn().Msg(warning)
	}
}

func (l *learner) decide(scheme policy.Scheme, h *policy.History, s *policy.Situation) policy.Decision {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.policy.Decide(scheme, h, s)
}

func (l *learner) context(h *policy.History) map[string]float64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return h.Context()
}

func (l *learner) learn(h *policy.History, d *policy.Decision, o *policy.Outcome) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.policy.Learn(h, d, o); err != nil {
		l.log.Debug().Err(err).Msg("an outcome was not learned from")
	}
	notify(l.changed)
}

// saveOnBudget saves what has changed, as often as the flash can bear, until ctx ends.
func (l *learner) saveOnBudget(ctx context.Context) {
	budget := storage.NewBudget(flashPerDay)
	for {
		select {
		case <-l.changed:
		case <-ctx.Done():
			return
		}
		if pause(ctx, saveCheck) != nil {
			return
		}
		_ = l.save(func(size int) bool { return budget.Allow(time.Now(), size) }) // a failure is a warning already
		if status, _ := l.status(); l.state != nil && status.SavedRounds != status.Rounds {
			notify(l.changed)
		}
	}
}

// save writes each changed posterior that allow agrees to, the one with most to lose first.
func (l *learner) save(allow func(size int) bool) (err error) {
	if l.state == nil {
		return nil
	}
	l.saving.Lock()
	defer l.saving.Unlock()
	absent, posteriors := l.follow(), l.policy.Posteriors()
	l.mu.Lock()
	unsaved := func(p policy.Posterior) int { return int(p.Rounds() - l.saved[p.Scheme]) }
	slices.SortFunc(posteriors, func(a, b policy.Posterior) int { return unsaved(b) - unsaved(a) })
	posteriors = slices.DeleteFunc(posteriors, func(p policy.Posterior) bool { return unsaved(p) == 0 })
	l.mu.Unlock()
	if absent != nil && len(posteriors) > 0 {
		return absent
	}
	for _, p := range posteriors {
		err = errors.Join(err, l.saveOne(p, allow))
	}
	return err
}

func (l *learner) saveOne(p policy.Posterior, allow func(size int) bool) error {
	l.mu.Lock()
	rounds, saved := p.Rounds(), l.saved[p.Scheme]
	payload, err := p.AppendBinary(nil)
	l.mu.Unlock()
	if rounds == saved || !allow(len(payload)) {
		return nil
	}
	if err == nil {
		err = l.state.Save(recordName(p), policy.Version, payload)
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	if err != nil {
		l.warn(p, fmt.Errorf("cannot be saved: %w", err))
		return err
	}
	l.saved[p.Scheme] = rounds
	delete(l.warnings, p.Scheme)
	return nil
}

func (l *learner) status() (status PolicyStatus, warnings []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, p := range l.policy.Posteriors() {
		status.Rounds += p.Rounds()
		status.SavedRounds += l.saved[p.Scheme]
	}
	return status, append([]string{}, slices.Sorted(maps.Values(l.warnings))...)
}
