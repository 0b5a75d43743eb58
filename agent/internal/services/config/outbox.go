package config

import (
	"errors"
	"path/filepath"

	"github.com/bcdir/bcdir/agent/internal/services/outbox"
)

var outboxSettings = []setting{
	// The folder for queued files, which cannot be in the inbox. If empty, that is `outbox` in `state_dir`. Its parent
	// is never created.
	optionalLocation("outbox.dir", func(c *Config) *string { return &c.outbox.Dir }),
	// The most bytes that may wait. Beyond this, or beyond 4,096 files, the agent refuses a further file and drops
	// none.
	size("outbox.quota", func(c *Config) *int64 { return &c.outbox.Quota }),
}

// Outbox returns the settings of [outbox], with its folder worked out.
func (c *Config) Outbox() outbox.Config {
	box := c.outbox
	if box.Dedicated = box.Dir != ""; !box.Dedicated {
		box.Dir = filepath.Join(c.Node.StateDir, "outbox")
	}
	return box
}

func (c *Config) checkOutbox() (key string, err error) {
	if below, err := filepath.Rel(c.Node.Inbox, c.outbox.Dir); err == nil && filepath.IsLocal(below) {
		return "outbox.dir", errors.New("the folder is in the inbox, from which programs remove files; give the outbox a folder of its own")
	}
	return "", nil
}
