// Package posterior carries what a node's bandits have learned to a file, to
// another node, and into words.
package posterior

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/bcdir/bcdir/agent/internal/decide/policy"
	"github.com/bcdir/bcdir/internal/text"
	"github.com/bcdir/bcdir/lints"
)

const (
	fileFormat  = "bcdir-policy"
	fileVersion = 1
	// MaxSize bounds a file.
	MaxSize = 1 << 20
)

type file struct {
	Format        string  `json:"format"`
	Version       int     `json:"version"`
	PolicyVersion int     `json:"policy_version"`
	Posteriors    []entry `json:"posteriors"`
}

type entry struct {
	Scheme string `json:"scheme"`
	Rounds uint64 `json:"rounds"` // for people: the state has its own count
	model
	// Forecast is left out until it has learned something.
	Forecast []model `json:"forecast,omitempty"`
}

type model struct {
	SHA256 string `json:"sha256"`
	State  []byte `json:"state"`
}

func newEntry(p policy.Posterior) (entry, error) {
	var models []model
	for _, m := range p.Models() {
		state, err := m.AppendBinary(nil)
		if err != nil {
			return entry{}, err
		}
		models = append(models, model{digest(state), state})
	}
	e := entry{Scheme: p.Scheme, Rounds: p.Rounds(), model: models[0]}
	if slices.ContainsFunc(p.Forecast, func(m *lints.Model) bool { return m.Rounds() > 0 }) {
		e.Forecast = models[1:]
	}
	return e, nil
}

// states returns the bandit's and then the forecast's, if they match their checksums.
func (e entry) states() (states [][]byte, _ error) {
	for _, m := range append([]model{e.model}, e.Forecast...) {
		if digest(m.State) != m.SHA256 {
			return nil, fmt.Errorf("the posterior of scheme %.40q does not match its checksum; export it again", e.Scheme)
		}
		states = append(states, m.State)
	}
	return states, nil
}

// Fresh returns a policy that has learned nothing. Its draws repeat.
func Fresh() (*policy.Policy, error) { return policy.New(12e6, rand.New(rand.NewPCG(1, 1))) }

// Encode returns p's posteriors as a file.
func Encode(p *policy.Policy) ([]byte, error) {
	f := file{Format: fileFormat, Version: fileVersion, PolicyVersion: policy.Version}
	for _, posterior := range p.Posteriors() {
		e, err := newEntry(posterior)
		if err != nil {
			return nil, err
		}
		f.Posteriors = append(f.Posteriors, e)
	}
	raw, err := json.MarshalIndent(f, "", "  ")
	return append(raw, '\n'), err
}

func digest(state []byte) string { return fmt.Sprintf("%x", sha256.Sum256(state)) }

// Decode reads a file, or names how it differs from what this release can use.
// A scheme that the file lacks has learned nothing.
func Decode(raw []byte) (*policy.Policy, error) {
	f, err := parse(raw)
	if err != nil {
		return nil, err
	}
	if f.PolicyVersion != policy.Version {
		return nil, fmt.Errorf("the export was learned under policy version %d, and this release has version %d, whose features mean something else", f.PolicyVersion, policy.Version)
	}
	p, err := Fresh()
	if err != nil {
		return nil, err
	}
	open := p.Posteriors()
	for _, e := range f.Posteriors {
		states, err := e.states()
		if err != nil {
			return nil, err
		}
		i := slices.IndexFunc(open, func(p policy.Posterior) bool { return p.Scheme == e.Scheme })
		if i < 0 {
			return nil, fmt.Errorf("the export has a posterior for scheme %.40q, which is given twice or has no bandit in this release", e.Scheme)
		}
		if err := restore(open[i], states); err != nil {
			return nil, fmt.Errorf("the posterior of scheme %s does not fit this release: %w", e.Scheme, err)
		}
		open = slices.Delete(open, i, i+1)
	}
	return p, nil
}

// Recognise reports whether head is the start of an export, of any release.
func Recognise(head string) bool {
	return strings.HasPrefix(strings.Join(strings.Fields(head), ""), `{"format":"`+fileFormat+`"`)
}

func parse(raw []byte) (f file, err error) {
	if len(raw) > MaxSize {
		return f, errors.New("the file is over 1 MiB, so it is not from bcdir policy export")
	}
	err = json.Unmarshal([]byte(text.Decode(raw)), &f)
	switch {
	case f.Format == fileFormat && f.Version != fileVersion && (err == nil || f.Version != 0):
		return f, fmt.Errorf("the export has file version %d, and this release reads version %d", f.Version, fileVersion)
	case len(raw) == 0:
		return f, errors.New("the file is empty; export it again")
	case err != nil:
		return f, fmt.Errorf("the file is damaged, or is not from bcdir policy export: %w", err)
	case f.Format != fileFormat || len(f.Posteriors) == 0:
		return f, errors.New("the file is not from bcdir policy export")
	}
	return f, nil
}
