// Package learner shares a node's policy among its peers, and keeps the posteriors on flash.
package learner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/policy"
	"github.com/bcdir/bcdir/agent/internal/edges/fault"
	"github.com/bcdir/bcdir/agent/internal/edges/posterior"
	"github.com/bcdir/bcdir/agent/internal/edges/state"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
	"github.com/bcdir/bcdir/storage"
)

const (
	// flashPerDay is what learning may write under constant traffic. It is half of the 10 MB that
	// learning may write in all, because each shutdown also saves, at about 100 KB a posterior.
	flashPerDay = 5_000_000
	// saveGap is about how far apart that budget puts the saves.
	saveGap = 30 * time.Minute
	// saveCheck is how often a changed posterior asks the budget.
	saveCheck = 5 * time.Second
)

// Learner is safe for concurrent use. Nothing that goes wrong with its records
// stops the node: that becomes a warning.
type Learner struct {
	log     *fault.Log
	store   *state.Store // nil if nothing is saved
	changed chan struct{}

	saving     sync.Mutex
	generation int // of the store that saved describes

	mu     sync.Mutex
	policy *policy.Policy
	saved  map[string]uint64 // rounds on flash, by scheme; absent until its record has been read
}

// New takes the link's nominal rate, and a seed or zero.
func New(rate int64, seed uint64, store *state.Store, log *fault.Log) (*Learner, error) {
	p, err := policy.New(float64(rate), rand.New(rand.NewPCG(cmp.Or(seed, rand.Uint64()), 0)))
	return &Learner{log: log, store: store, policy: p, changed: make(chan struct{}, 1), saved: map[string]uint64{}}, err
}

// Decide plans a part.
func (l *Learner) Decide(scheme policy.Scheme, h *policy.History, s *policy.Situation) policy.Decision {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.policy.Decide(scheme, h, s)
}

// Learn takes a decision's outcome.
func (l *Learner) Learn(h *policy.History, d *policy.Decision, o *policy.Outcome) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.policy.Learn(h, d, o); err != nil {
		l.log.Debug().Err(err).Msg("an outcome was not learned from")
	}
	task.Notify(l.changed)
}

// Context is h's, which only the Learner may read while parts are under way.
func (l *Learner) Context(h *policy.History) map[string]float64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return h.Context()
}

// Rounds counts the outcomes learned from, and those of them that are saved.
func (l *Learner) Rounds() (all, saved uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, p := range l.policy.Posteriors() {
		all, saved = all+p.Rounds(), saved+l.saved[p.Scheme]
	}
	return all, saved
}

// Load takes up the posteriors on storage that has appeared since the last look.
func (l *Learner) Load() {
	l.saving.Lock()
	defer l.saving.Unlock()
	_ = l.follow() // the node shows that fault
}

// follow reads each record that has not yet been read from the storage that is
// there now, so that none is saved over unseen. The caller holds saving.
func (l *Learner) follow() error {
	generation, err := l.store.Open()
	l.mu.Lock()
	if generation != l.generation {
		l.generation = generation
		clear(l.saved)
	}
	unread := slices.DeleteFunc(l.policy.Posteriors(), func(p policy.Posterior) bool { _, read := l.saved[p.Scheme]; return read || err != nil })
	l.mu.Unlock()
	for _, p := range unread {
		l.warn(p, l.load(p))
	}
	return err
}

func (l *Learner) load(p policy.Posterior) error {
	record, err := l.store.Load(posterior.RecordName(p), posterior.RecordVersion)
	present := l.store.Present()
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case errors.Is(err, storage.ErrNotFound):
		if present {
			l.saved[p.Scheme] = 0
		}
		return nil
	case err == nil:
		err = posterior.Restore(p, record)
	case !errors.Is(err, storage.ErrDamaged) && !errors.Is(err, storage.ErrNewer):
		return fmt.Errorf("the saved copy cannot be read yet: %w", err)
	}
	if l.saved[p.Scheme] = 0; err != nil {
		return fmt.Errorf("the saved copy cannot be loaded, so learning starts afresh: %w", err)
	}
	if l.saved[p.Scheme] = p.Rounds(); record.Damage != nil {
		return fmt.Errorf("one saved copy is damaged, so the node loaded the other copy: %w", record.Damage)
	}
	return nil
}

func (l *Learner) warn(p policy.Posterior, err error) {
	l.log.Set("the posterior of scheme "+p.Scheme, err)
}

// SaveOnBudget saves what has changed, as often as the flash can bear, until ctx ends.
func (l *Learner) SaveOnBudget(ctx context.Context) {
	budget := storage.NewBudget(flashPerDay)
	for first := true; ; first = false {
		select {
		case <-l.changed:
		case <-ctx.Done():
		}
		// A run does not know when the last one saved. If each saved at once, a unit that restarts
		// often would wear its flash, and if each waited a whole gap, it would never save. A random
		// part of the gap gives the budget's rate on average, however long the runs are.
		wait := saveCheck
		if _, saved := l.Rounds(); first && saved > 0 {
			wait += rand.N(saveGap)
		}
		if task.Pause(ctx, wait) != nil {
			return
		}
		_ = l.Save(func(size int) bool { return budget.Allow(time.Now(), size) }) // a failure is a warning already
		if all, saved := l.Rounds(); saved != all {
			task.Notify(l.changed)
		}
	}
}

// Save writes each changed posterior that allow agrees to, the one with most to lose first.
func (l *Learner) Save(allow func(size int) bool) (err error) {
	if l.store == nil {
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
	for _, p := range posteriors {
		if absent != nil {
			return absent
		}
		err = errors.Join(err, l.save(p, allow))
	}
	return err
}

func (l *Learner) save(p policy.Posterior, allow func(size int) bool) error {
	l.mu.Lock()
	rounds := p.Rounds()
	record, err := posterior.Record(p)
	l.mu.Unlock()
	if !allow(len(record.Payload)) {
		return nil
	}
	if err == nil {
		err = l.store.Save(posterior.RecordName(p), record.Version, record.Payload)
	}
	if err != nil {
		l.warn(p, fmt.Errorf("what has been learned cannot be saved: %w", err))
		return err
	}
	l.warn(p, nil)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.saved[p.Scheme] = rounds
	return nil
}

// Export returns the posteriors as a file.
func (l *Learner) Export() ([]byte, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return posterior.Encode(l.policy)
}

// Import saves a file's posteriors, and then puts them in force.
func (l *Learner) Import(file []byte) error {
	imported, err := posterior.Decode(file)
	if err != nil {
		return fmt.Errorf("%w: %w", fault.ErrInvalid, err)
	}
	l.saving.Lock()
	defer l.saving.Unlock()
	if l.store != nil {
		if err = l.follow(); err == nil {
			err = posterior.Save(l.store.Store, imported)
		}
		if err != nil {
			return err
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for i, p := range l.policy.Posteriors() {
		for j, model := range imported.Posteriors()[i].Models() {
			*p.Models()[j] = *model
		}
		if l.warn(p, nil); l.store != nil {
			l.saved[p.Scheme] = p.Rounds()
		}
	}
	return nil
}
