// Package pubkey writes a public key in the one form that people see and paste.
package pubkey

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base32"
	"fmt"
	"slices"
	"strings"

	"github.com/bcdir/bcdir/internal/text"
)

// A public key is written as keyPrefix, whose digit is the version, then in
// lower-case base32 the key and the first bytes of its SHA-256.
const (
	keyPrefix    = "bcdir1"
	checksumSize = 3
	keyLength    = len(keyPrefix) + (ed25519.PublicKeySize+checksumSize)*8/5
)

// Format writes key as one word of letters and digits.
func Format(key ed25519.PublicKey) string {
	sum := sha256.Sum256(key)
	return keyPrefix + strings.ToLower(base32.StdEncoding.EncodeToString(slices.Concat(key, sum[:checksumSize])))
}

// Parse reads what Format wrote. Its errors never repeat the
// text, which may be a private key pasted by mistake.
func Parse(word string) (ed25519.PublicKey, error) {
	const fix = "copy what bcdir id prints on the peer"
	word = strings.ToLower(text.Pasted(word))
	digits, ok := strings.CutPrefix(word, keyPrefix)
	if !ok {
		return nil, fmt.Errorf("a public key starts with %s; %s", keyPrefix, fix)
	}
	if len(word) != keyLength {
		return nil, fmt.Errorf("a public key has %d characters and this has %d; %s", keyLength, len(word), fix)
	}
	raw, err := base32.StdEncoding.DecodeString(strings.ToUpper(digits))
	if err != nil || len(raw) < ed25519.PublicKeySize || Format(raw[:ed25519.PublicKeySize]) != word {
		return nil, fmt.Errorf("the public key has a wrong character; %s", fix)
	}
	return bytes.Clone(raw[:ed25519.PublicKeySize]), nil
}
