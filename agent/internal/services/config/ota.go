package config

import (
	"path/filepath"
	"time"

	"github.com/bcdir/bcdir/agent/internal/services/ota"
	"github.com/bcdir/bcdir/agent/internal/services/ota/install"
	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
)

var otaSettings = []setting{
	// The folder for images and their records. If empty, that is `updates` in `state_dir`. Its parent is never
	// created.
	optionalLocation("ota.dir", func(c *Config) *string { return &c.OTA.Dir }),
	// A file of trusted release keys, one a line, with `#` for comments. `ota trust` edits it, and a running agent
	// follows the change. A node with no key fetches nothing.
	location("ota.release_keys", func(c *Config) *string { return &c.OTA.KeyFile }),
	// The name of this unit's hardware, in 1 to 64 letters, digits, dots, dashes or underscores. An update that lists
	// hardware must list this name.
	word("ota.hardware", func(c *Config) *string { return &c.OTA.Hardware }),
	// A file in the running image that holds its version as a whole number, such as `7` or `v7`. If empty, the last
	// version that the agent installed counts.
	optionalLocation("ota.version_file", func(c *Config) *string { return &c.OTA.VersionFile }),
	// `rauc`, `swupdate` or `mender`. Each is a [preset](updates.md#the-hand-off) for the next two keys.
	word("ota.installer", func(c *Config) *string { return &c.OTA.Installer.Preset }),
	// The installer's command, with `{image}` in place of the file. With neither this nor a preset, an update stays
	// staged.
	word("ota.command", func(c *Config) *string { return &c.OTA.Installer.Command }),
	// What the installer's exit statuses mean, as in `"0=done, 4=reboot, 75=retry"`. Any other status is a failure. If
	// empty, the preset's list applies, or else `0=done`.
	word("ota.exit_statuses", func(c *Config) *string { return &c.OTA.Installer.Statuses }),
	// How long the installer may run.
	duration("ota.install_timeout", func(c *Config) *time.Duration { return &c.OTA.Installer.Timeout }),
	// Whether a staged update waits for `bcdir ota install`.
	toggle("ota.manual", func(c *Config) *bool { return &c.OTA.Manual }),
}

func otaDefaults(dir string) ota.Config {
	return ota.Config{KeyFile: filepath.Join(dir, "release-keys"), Installer: install.Installer{Timeout: time.Hour}}
}

// Updates returns the settings of [ota], with its folder worked out.
func (c *Config) Updates() ota.Config {
	updates := c.OTA
	updates.MountRecord, updates.Dedicated = c.Node.MountRecord, updates.Dir != ""
	if updates.Dir == "" {
		updates.Dir = filepath.Join(c.Node.StateDir, "updates")
	}
	return updates
}

func (c *Config) checkOTA() (key string, err error) {
	if err := release.CheckHardware(c.OTA.Hardware); err != nil && c.OTA.Hardware != "" {
		return "ota.hardware", err
	}
	return "ota", c.OTA.Installer.Check()
}
