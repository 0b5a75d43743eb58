package config

import (
	"path/filepath"
	"time"

	"github.com/bcdir/bcdir/agent/internal/services/ota"
	"github.com/bcdir/bcdir/agent/internal/services/ota/install"
	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
)

var otaSettings = []setting{
	optionalLocation("ota.dir", func(c *Config) *string { return &c.OTA.Dir }),
	location("ota.release_keys", func(c *Config) *string { return &c.OTA.KeyFile }),
	word("ota.hardware", func(c *Config) *string { return &c.OTA.Hardware }),
	optionalLocation("ota.version_file", func(c *Config) *string { return &c.OTA.VersionFile }),
	word("ota.installer", func(c *Config) *string { return &c.OTA.Installer.Preset }),
	word("ota.command", func(c *Config) *string { return &c.OTA.Installer.Command }),
	word("ota.exit_statuses", func(c *Config) *string { return &c.OTA.Installer.Statuses }),
	duration("ota.install_timeout", func(c *Config) *time.Duration { return &c.OTA.Installer.Timeout }),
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
