package config

import (
	"fmt"
	"path/filepath"

	"github.com/bcdir/bcdir/agent/internal/edges/entropy"
	"github.com/bcdir/bcdir/agent/internal/edges/files"
)

// CreateKey makes the private key if there is none. It makes no folder: one that
// is missing may be on a partition that holds the real key, and has yet to mount.
func (c *Config) CreateKey() (created bool, err error) {
	dir := filepath.Dir(c.KeyFile)
	if !missing(c.KeyFile) {
		return false, nil
	}
	if missing(dir) {
		return false, fmt.Errorf("cannot make a key, because %s is missing; create or mount it", dir)
	}
	if _, err := c.Folder(dir).Open(); err != nil {
		return false, fmt.Errorf("cannot make a key: %w", err)
	}
	unlock, err := files.Lock(dir)
	if err != nil {
		return false, err
	}
	defer unlock()
	if !missing(c.KeyFile) {
		return false, nil
	}
	key, err := entropy.NewKey()
	if err != nil {
		return false, err
	}
	if err := writeKey(c.KeyFile, key); err != nil {
		return false, fmt.Errorf("cannot make a key: %w; set key_file to a path on a writable partition", err)
	}
	return true, nil
}
