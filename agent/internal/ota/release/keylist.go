package release

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bcdir/bcdir/agent/internal/files"
	"github.com/bcdir/bcdir/agent/internal/pubkey"
)

const maxTextFile = 64 << 10

// ReadText reads a small file, such as a key, and drops a byte-order mark.
func ReadText(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	raw, err := io.ReadAll(io.LimitReader(f, maxTextFile+1))
	if len(raw) > maxTextFile {
		return "", fmt.Errorf("%s is over 64 KiB; is it the right file?", path)
	}
	return strings.TrimPrefix(string(raw), "\uFEFF"), err
}

// ParseKey reads the public half of a release key.
func ParseKey(text string) (ed25519.PublicKey, error) {
	key, err := pubkey.Parse(text)
	if err != nil {
		fault, _, _ := strings.Cut(err.Error(), ";") // its advice is for a peer's key
		return nil, fmt.Errorf("%s; copy what bcdir ota keygen printed", fault)
	}
	return key, nil
}

// ReadKeys reads a list of trusted keys, one a line. A missing file has none.
func ReadKeys(path string) ([]ed25519.PublicKey, error) {
	_, keys, err := readList(path)
	return slices.DeleteFunc(keys, func(key ed25519.PublicKey) bool { return key == nil }), err
}

// readList returns the file's lines, and the key on each or else nil.
func readList(path string) (lines []string, keys []ed25519.PublicKey, err error) {
	text, err := ReadText(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, nil, err
	}
	for line := range strings.Lines(text) {
		var key ed25519.PublicKey
		if word, _, _ := strings.Cut(line, "#"); strings.TrimSpace(word) != "" {
			if key, err = ParseKey(word); err != nil {
				return nil, nil, fmt.Errorf("%s: line %d: %w", path, len(lines)+1, err)
			}
		}
		lines, keys = append(lines, strings.TrimSuffix(line, "\n")+"\n"), append(keys, key)
	}
	return lines, keys, nil
}

// SetTrusted adds a key to the list, or removes it, and keeps every other line.
func SetTrusted(path string, key ed25519.PublicKey, trusted bool) (changed bool, err error) {
	unlock, err := files.Lock(filepath.Dir(path))
	if err != nil {
		return false, err
	}
	defer unlock()
	lines, keys, err := readList(path)
	if err != nil {
		return false, err
	}
	listed, text := false, ""
	for i, line := range lines {
		if key.Equal(keys[i]) {
			listed = true
		} else {
			text += line
		}
	}
	if listed == trusted {
		return false, nil
	}
	if trusted {
		text += pubkey.Format(key) + "\n"
	}
	return true, files.Write(path, []byte(text), 0o644)
}
