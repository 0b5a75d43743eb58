package posterior

import (
	"errors"
	"fmt"

	"github.com/bcdir/bcdir/agent/internal/decide/policy"
	"github.com/bcdir/bcdir/storage"
)

// RecordName is a posterior's name in a node's store.
func RecordName(p policy.Posterior) string { return "posterior-" + p.Scheme }

// Load reads what a node has saved.
func Load(store *storage.Store) (*policy.Policy, error) {
	p, err := Fresh()
	if err != nil {
		return nil, err
	}
	for _, posterior := range p.Posteriors() {
		record, err := store.Load(RecordName(posterior), policy.Version)
		if err == nil && record.Version != policy.Version {
			err = fmt.Errorf("it has policy version %d, and this release has version %d", record.Version, policy.Version)
		} else if err == nil {
			err = posterior.UnmarshalBinary(record.Payload)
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
		state, err := posterior.AppendBinary(nil)
		if err == nil {
			err = store.Save(RecordName(posterior), policy.Version, state)
		}
		if err != nil {
			return fmt.Errorf("saving the posterior of scheme %s: %w", posterior.Scheme, err)
		}
	}
	return nil
}
