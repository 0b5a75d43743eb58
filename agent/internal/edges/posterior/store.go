package posterior

import (
	"errors"
	"fmt"

	"github.com/tinylib/msgp/msgp"

	"github.com/bcdir/bcdir/agent/internal/decide/policy"
	"github.com/bcdir/bcdir/lints"
	"github.com/bcdir/bcdir/storage"
)

// RecordVersion is the newest version of a posterior's record. Version 1 is the bandit's
// state alone. Version 2 is that state and then each of its forecast's, as MessagePack
// binary strings. They share a record, so that a raw partition needs no more blocks.
const RecordVersion = 2

// RecordName is a posterior's name in a node's store.
func RecordName(p policy.Posterior) string { return "posterior-" + p.Scheme }

// Record returns a posterior as a record of the oldest version that holds it.
func Record(p policy.Posterior) (r storage.Record, err error) {
	e, err := newEntry(p)
	if err != nil || e.Forecast == nil {
		return storage.Record{Version: 1, Payload: e.State}, err
	}
	r.Version, r.Payload = RecordVersion, msgp.AppendBytes(nil, e.State)
	for _, model := range e.Forecast {
		r.Payload = msgp.AppendBytes(r.Payload, model.State)
	}
	return r, nil
}

// Restore replaces what a posterior has learned by a record. After an error it is unchanged.
func Restore(p policy.Posterior, r storage.Record) error {
	if r.Version == 1 {
		return restore(p, [][]byte{r.Payload})
	}
	var states [][]byte
	for rest := r.Payload; len(rest) > 0 && len(states) <= len(p.Models()); {
		state, after, err := msgp.ReadBytesZC(rest)
		if err != nil {
			return err
		}
		states, rest = append(states, state), after
	}
	return restore(p, states)
}

// restore takes the bandit's state, and then those of its forecast or none of them.
func restore(p policy.Posterior, states [][]byte) error {
	models := p.Models()
	if len(states) != 1 && len(states) != len(models) {
		return fmt.Errorf("the record has %d models, not %d", len(states), len(models))
	}
	loaded := make([]lints.Model, len(states))
	for i, state := range states {
		loaded[i] = *models[i]
		if err := loaded[i].UnmarshalBinary(state); err != nil {
			return err
		}
	}
	for i, model := range loaded {
		*models[i] = model
	}
	return nil
}

// Load reads what a node has saved.
func Load(store *storage.Store) (*policy.Policy, error) {
	p, err := Fresh()
	if err != nil {
		return nil, err
	}
	for _, posterior := range p.Posteriors() {
		record, err := store.Load(RecordName(posterior), RecordVersion)
		if err == nil {
			err = Restore(posterior, record)
		}
		if err != nil && !errors.Is(err, storage.ErrNotFound) {
			return nil, fmt.Errorf("the saved posterior of scheme %s: %w", posterior.Scheme, err)
		}
	}
	return p, nil
}

// Save replaces what a node has saved.
func Save(store *storage.Store, p *policy.Policy) error {
	for _, posterior := range p.Posteriors() {
		record, err := Record(posterior)
		if err == nil {
			err = store.Save(RecordName(posterior), record.Version, record.Payload)
		}
		if err != nil {
			return fmt.Errorf("saving the posterior of scheme %s: %w", posterior.Scheme, err)
		}
	}
	return nil
}
