//go:build linux

package main

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

type updateStatus struct {
	State, Path, Error string
	Version            int
}

// setYear steps the board's wall clock. The kernel refuses a time before its own start.
func setYear(year int) {
	check(unix.Settimeofday(new(unix.NsecToTimeval(time.Date(year, 1, 2, 0, 0, 0, 0, time.UTC).UnixNano()))))
}

// enrol replaces the unit's pinned peer with an enrolment and discovery.
func (u *unit) enrol(role, key, radio string) {
	unpinned, _, _ := strings.Cut(read(u.dir+"/agent.toml"), "[[peer]]")
	write(u.dir+"/agent.toml", unpinned)
	run(u.command("fleet", "join", run("bcdir", "fleet", "enrol", "--dir", "/tmp/fleet", "--name", u.name, "--role", role, "--key", key))...)
	u.configure(fmt.Sprintf("[fleet]\ninterface = %q\n", radio))
}

func (t *test) discover() string {
	run("/etc/init.d/S90bcdir", "stop")
	t.stopRoadside()
	run("bcdir", "fleet", "init", "--dir", "/tmp/fleet")
	obu.enrol("obu", t.key, "wlan0")
	rsu.enrol("rsu", t.rsuKey, "wlan1")
	obu.configure("[ota]\nrelease_keys = \"/var/lib/bcdir/release-keys\"\n") // the root is read-only
	setYear(1970)
	t.startRoadside()
	run("/etc/init.d/S90bcdir", "start")
	eventually("the vehicle to choose the roadside unit", func() bool { return obu.status().Fleet.CurrentRSU == rsu.name })
	obu.sendAs("@rsu", rsu, 20_000)
	return "an object went to @rsu, with no pinned key or address"
}

// publish has the roadside unit offer a random image, which it returns.
func publish(version, size int) []byte {
	image, packed := writeRandom("/tmp/image.bin", size), fmt.Sprint("/tmp/update-", version)
	run("bcdir", "ota", "pack", "--key", "/tmp/release.key", "--version", fmt.Sprint(version), "--out", packed, "/tmp/image.bin")
	run(rsu.command("ota", "publish", packed)...)
	return image
}

func (u *unit) hasStaged(version int, image []byte) bool {
	s := ask[updateStatus](u, "ota")
	require(s.Error == "", "%s's update is %s: %s", u.name, s.State, s.Error)
	if s.State != "staged" || s.Version != version {
		return false
	}
	require(bytes.Equal(must(os.ReadFile(s.Path)), image), "version %d at %s is not what was packed", version, s.Path)
	return true
}

func (t *test) update() string {
	image, jumps := publish(7, 100_000), 0
	eventually("the update to be staged", func() bool {
		setYear([]int{2037, 1970}[jumps%2])
		jumps++
		return obu.hasStaged(7, image)
	})
	return fmt.Sprintf("100 KB staged, through %d jumps between 1970 and 2037", jumps)
}

func (t *test) reload() string {
	reloads := func() int { return strings.Count(run("logread"), "reloaded peers") }
	agents, before := run("pidof", "bcdir"), reloads()
	run("/etc/init.d/S90bcdir", "reload")
	eventually("the reload in the log", func() bool { return reloads() > before })
	obu.sendAs("@rsu", rsu, 1000)
	require(run("pidof", "bcdir") == agents, "a reload started or ended an agent")
	return "the same agent carried on"
}
