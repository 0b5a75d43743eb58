package config

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/bcdir/bcdir/agent/internal/edges/files"
	"github.com/bcdir/bcdir/internal/text"
)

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
		return nil, &Error{path, fmt.Errorf("key %w; restore it, or make a new identity with bcdir init or bcdir run --create-key", fs.ErrNotExist)}
	} else if err != nil {
		return nil, err
	}
	if block, _ := pem.Decode(text.PEM(raw)); block != nil {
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
	return files.Write(path, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), 0o600)
}
