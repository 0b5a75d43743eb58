package ota

import (
	"crypto/ed25519"
	"fmt"
	"slices"

	"github.com/bcdir/bcdir/agent/internal/services/ota/install"
	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
	"github.com/bcdir/bcdir/internal/disk"
)

// Config describes a node's part in updates.
type Config struct {
	// Dir holds images and records. Its parent is never created.
	Dir string
	// MountRecord is the file in which a [disk.Folder] remembers Dir's partition, if there is one.
	MountRecord string
	// Dedicated says that Dir was chosen for updates, so that its absence is a fault even with no key.
	Dedicated bool
	// Keys are the trusted release keys, with those in KeyFile, which may change.
	Keys    []ed25519.PublicKey
	KeyFile string
	// Hardware is what a manifest must list, if it lists any.
	Hardware string
	// Version is the running one, unless VersionFile holds it.
	Version     uint64
	VersionFile string

	Installer install.Installer
	// Manual makes a staged update wait for Install.
	Manual bool
}

func (c Config) folder() *disk.Folder { return disk.NewFolder(c.Dir, c.MountRecord) }

func (c Config) runningVersion() (uint64, error) {
	if c.VersionFile == "" {
		return c.Version, nil
	}
	version, err := release.ReadVersion(c.VersionFile)
	if err != nil {
		return 0, fmt.Errorf("the running version is unknown: %w", err)
	}
	return version, nil
}

func (c Config) trustedKeys() (keys []ed25519.PublicKey, err error) {
	if c.KeyFile != "" {
		if keys, err = release.ReadKeys(c.KeyFile); err != nil {
			return nil, fmt.Errorf("the release keys are unknown: %w", err)
		}
	}
	return slices.Concat(c.Keys, keys), nil
}
