package config

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base32"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bcdir/bcdir/agent/internal/files"
)

// A public key is written as keyPrefix, whose digit is the version, then in
// lower-case base32 the key and the first bytes of its SHA-256.
const (
	keyPrefix    = "bcdir1"
	checksumSize = 3
	keyLength    = len(keyPrefix) + (ed25519.PublicKeySize+checksumSize)*8/5
)

// FormatPublicKey writes key as one word of letters and digits.
func FormatPublicKey(key ed25519.PublicKey) string {
	sum := sha256.Sum256(key)
	return keyPrefix + strings.ToLower(base32.StdEncoding.EncodeToString(slices.Concat(key, sum[:checksumSize])))
}

// ParsePublicKey reads what FormatPublicKey wrote. Its errors never repeat the
// text, which may be a private key pasted by mistake.
func ParsePublicKey(text string) (ed25519.PublicKey, error) {
	const fix = "copy what bcdir id prints on the peer"
	text = strings.ToLower(strings.TrimSpace(text))
	digits, ok := strings.CutPrefix(text, keyPrefix)
	if !ok {
		return nil, fmt.Errorf("a public key starts with %s; %s", keyPrefix, fix)
	}
	if len(text) != keyLength {
		return nil, fmt.Errorf("a public key has %d characters and this has %d; %s", keyLength, len(text), fix)
	}
	raw, err := base32.StdEncoding.DecodeString(strings.ToUpper(digits))
	if err != nil || len(raw) < ed25519.PublicKeySize || FormatPublicKey(raw[:ed25519.PublicKeySize]) != text {
		return nil, fmt.Errorf("the public key has a wrong character; %s", fix)
	}
	return bytes.Clone(raw[:ed25519.PublicKeySize]), nil
}

// KeyWarning says if other users can read the private key, or else is empty.
func (c *Config) KeyWarning() string {
	if info, err := os.Stat(c.KeyFile); err == nil && info.Mode()&0o004 != 0 {
		return fmt.Sprintf("every user can read the private key; run chmod 600 %s", c.KeyFile)
	}
	return ""
}

// readKey reads a private key in PKCS #8 and PEM (RFC 8410).
func readKey(path string) (ed25519.PrivateKey, error) {
	raw, err := read(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, &Error{path, fmt.Errorf("key %w; restore it, or make a new identity with bcdir init", fs.ErrNotExist)}
	} else if err != nil {
		return nil, err
	}
	if block, _ := pem.Decode([]byte(decode(raw))); block != nil {
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
		if key, ok := parsed.(ed25519.PrivateKey); ok {
			return key, nil
		}
	}
	return nil, &Error{path, errors.New("not an Ed25519 private key in PKCS #8 PEM; restore it, or remove it and run bcdir init")}
}

func writeKey(path string, key ed25519.PrivateKey) error {
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return files.Write(path, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), 0o600)
}
