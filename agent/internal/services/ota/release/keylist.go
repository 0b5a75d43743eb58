package release

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bcdir/bcdir/agent/internal/edges/files"
	"github.com/bcdir/bcdir/agent/internal/syntax/pubkey"
	"github.com/bcdir/bcdir/internal/text"
)

// MaxTextFile bounds a key file, a list of keys and a version file.
const MaxTextFile = 64 << 10

// ParseKey reads the public half of a release key.
func ParseKey(word string) (ed25519.PublicKey, error) {
	key, err := pubkey.Parse(word)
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

// readList returns the file's bytes, and the key on each line or else nil.
func readList(path string) (raw []byte, keys []ed25519.PublicKey, err error) {
	raw, err = text.ReadBytes(path, MaxTextFile)
	if errors.Is(err, fs.ErrNotExist) {
		dir := filepath.Dir(linkTarget(path))
		if _, err = os.Stat(dir); errors.Is(err, fs.ErrNotExist) {
			err = fmt.Errorf("%s is in %s, which is missing; create or mount that", path, dir)
		}
	}
	if err != nil {
		return nil, nil, err
	}
	for line := range strings.Lines(text.Decode(raw)) {
		var key ed25519.PublicKey
		if word := uncommented(line); word != "" {
			if key, err = ParseKey(word); err != nil {
				return nil, nil, fmt.Errorf("%s: line %d: %w", path, len(keys)+1, err)
			}
		}
		keys = append(keys, key)
	}
	return raw, keys, nil
}

func uncommented(line string) string {
	word, _, _ := strings.Cut(line, "#")
	return strings.TrimSpace(word)
}

// linkTarget follows a symbolic link, even to a file that has yet to be made.
func linkTarget(path string) string {
	target, err := os.Readlink(path)
	if err != nil {
		return path
	} else if filepath.IsAbs(target) {
		return target
	}
	dir, _ := filepath.EvalSymlinks(filepath.Dir(path)) // it holds the link, so it is there
	return filepath.Join(dir, target)
}

// SetTrusted adds a key to the list, or removes it. Every other line keeps its
// bytes, and a new one gets the file's encoding and line ends.
func SetTrusted(path string, key ed25519.PublicKey, trusted bool) (changed bool, err error) {
	unlock, err := files.Lock(filepath.Dir(path))
	if err != nil {
		return false, err
	}
	defer unlock()
	raw, keys, err := readList(path)
	if err != nil || slices.ContainsFunc(keys, func(listed ed25519.PublicKey) bool { return key.Equal(listed) }) == trusted {
		return false, err
	}
	if trusted {
		raw = text.Append(raw, pubkey.Format(key)+"\n")
	} else {
		raw = text.DeleteLines(raw, func(line int) bool { return line < len(keys) && key.Equal(keys[line]) })
	}
	if len(raw) > MaxTextFile {
		return false, fmt.Errorf("%s has no room for another key within 64 KiB; remove some lines", path)
	}
	return true, files.Write(linkTarget(path), raw, 0o644)
}
