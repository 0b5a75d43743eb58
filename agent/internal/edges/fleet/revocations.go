package fleet

import (
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
)

const (
	maxRevoked = 16384
	listDomain = "bcdir revocations\x00"
	listFixed  = 1 + 8
	// MaxListSize is the size of the longest signed list.
	MaxListSize = listFixed + maxRevoked*ed25519.PublicKeySize + ed25519.SignatureSize
)

// Revocations is a fleet's list of keys that it no longer trusts. Each list is
// whole, and replaces those with a lower number. The zero value is no list yet.
type Revocations struct {
	Number uint64
	Signed []byte
	keys   []byte
}

// Len counts the revoked keys.
func (r *Revocations) Len() int { return len(r.keys) / ed25519.PublicKeySize }

// Has reports whether key is revoked.
func (r *Revocations) Has(key ed25519.PublicKey) bool {
	for revoked := range slices.Chunk(r.keys, ed25519.PublicKeySize) {
		if key.Equal(ed25519.PublicKey(revoked)) {
			return true
		}
	}
	return false
}

// With returns the next list, which also has key.
func (r *Revocations) With(fleet ed25519.PrivateKey, key ed25519.PublicKey) (*Revocations, error) {
	if r.Len() == maxRevoked {
		return nil, fmt.Errorf("a list holds at most %d keys; move the remaining units to a new fleet key", maxRevoked)
	}
	body := slices.Concat(binary.BigEndian.AppendUint64([]byte{version}, r.Number+1), r.keys, key)
	return ReadRevocations(sign(fleet, listDomain, body), fleet.Public().(ed25519.PublicKey))
}

// ReadRevocations checks that fleet signed a list. It keeps signed.
func ReadRevocations(signed []byte, fleet ed25519.PublicKey) (*Revocations, error) {
	keyBytes := len(signed) - listFixed - ed25519.SignatureSize
	if keyBytes < 0 || keyBytes%ed25519.PublicKeySize != 0 || len(signed) > MaxListSize || signed[0] != version {
		return nil, fmt.Errorf("not a revocation list of version %d; the file is binary, so copy it as it is and never save it from an editor", version)
	}
	body, ok := verify(fleet, listDomain, signed)
	if !ok {
		return nil, errors.New("the revocation list is altered, or another fleet's")
	}
	return &Revocations{Number: binary.BigEndian.Uint64(body[1:]), Signed: signed, keys: body[listFixed:]}, nil
}
