package release

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"

	"github.com/bcdir/bcdir/agent/internal/syntax/pubkey"
)

const maxLearned = 256

// Rotation says that one release key has handed over to another.
type Rotation struct {
	From ed25519.PublicKey `json:"from"`
	To   ed25519.PublicKey `json:"to"`
}

// Trust is the keys that a unit was given, and the rotations that it has seen
// since. A key that is taken away takes its successors with it.
type Trust struct {
	Keys    []ed25519.PublicKey
	Learned []Rotation
}

// follow returns the keys in force, and those that have been replaced.
func (t Trust) follow() (current, retired map[string]bool) {
	current, retired = map[string]bool{}, map[string]bool{}
	for _, key := range t.Keys {
		current[string(key)] = true
	}
	for _, r := range t.Learned {
		if current[string(r.From)] {
			delete(current, string(r.From))
			current[string(r.To)], retired[string(r.From)] = true, true
		}
	}
	return current, retired
}

// Check says why h's key is not trusted. If it is, Check returns Learned with
// the rotations added that h teaches.
func (t Trust) Check(h Head) (learned []Rotation, err error) {
	current, retired := t.follow()
	for _, r := range h.Rotations {
		if current[string(r.From)] && !retired[string(r.To)] && !r.From.Equal(r.To) {
			t.Learned = append(slices.Clip(t.Learned), r)
			current, retired = t.follow()
		}
	}
	switch {
	case len(t.Learned) > maxLearned:
		return nil, errors.New("this node has followed too many key rotations")
	case retired[string(h.Key)]:
		return nil, fmt.Errorf("the update is signed by %s, a release key that has been replaced", pubkey.Format(h.Key))
	case !current[string(h.Key)]:
		return nil, fmt.Errorf("the update is signed by %s, which is not a trusted release key; see bcdir ota trust", pubkey.Format(h.Key))
	}
	return t.Learned, nil
}
