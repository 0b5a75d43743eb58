package agent

import (
	"fmt"

	"github.com/bcdir/bcdir/agent/internal/edges/posterior"
)

// ExportPolicy returns what the node has learned, as a file for ImportPolicy.
func (a *Agent) ExportPolicy() ([]byte, error) {
	a.learner.mu.Lock()
	defer a.learner.mu.Unlock()
	return posterior.Encode(a.learner.policy)
}

// ImportPolicy replaces what the node has learned, and saves that at once. A
// file that does not fit this release is refused with ErrInvalid, and changes nothing.
func (a *Agent) ImportPolicy(file []byte) error {
	imported, err := posterior.Decode(file)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	l := a.learner
	l.saving.Lock()
	defer l.saving.Unlock()
	if l.state != nil {
		if err := l.follow(); err != nil {
			return err
		}
		if err := posterior.Save(l.state.Store, imported); err != nil {
			return err
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for i, p := range l.policy.Posteriors() {
		*p.Model = *imported.Posteriors()[i].Model
		if delete(l.warnings, p.Scheme); l.state != nil {
			l.saved[p.Scheme] = p.Rounds()
		}
	}
	return nil
}
