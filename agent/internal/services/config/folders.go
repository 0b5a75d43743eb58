package config

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
)

// MakeFolderFor makes the missing folders above a file, such as the socket. It never
// makes one that is also above a data folder. That may be on a partition that has
// yet to mount, and once made it would pass for the storage of a new unit.
func (c *Config) MakeFolderFor(file string) error {
	dir := filepath.Dir(file)
	if _, err := os.Stat(dir); err == nil || dir == file {
		return nil
	}
	data := []string{filepath.Clean(c.Node.StateDir), filepath.Clean(c.Node.Inbox), filepath.Clean(c.Updates().Dir), filepath.Clean(c.Outbox().Dir)}
	if slices.Contains(data, dir) {
		_, err := c.Folder(dir).Open()
		return err
	}
	for _, folder := range data {
		if below, err := filepath.Rel(dir, folder); err == nil && filepath.IsLocal(below) {
			return fmt.Errorf("directory %s is missing, and %s should be in it; create or mount it", dir, folder)
		}
	}
	if err := c.MakeFolderFor(dir); err != nil {
		return err
	}
	if err := c.Folder(dir).Check(); err != nil {
		return err
	}
	return os.MkdirAll(dir, 0o755) // its parent is there by now
}
