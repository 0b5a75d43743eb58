//go:build unix

package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent/internal/services/ota"
	"github.com/bcdir/bcdir/radio/emu"
)

// packUpdate signs an image as version 7, and returns its folder and the public key.
func packUpdate(t *testing.T, image string) (dir, public string) {
	key, dir := filepath.Join(t.TempDir(), "release.key"), filepath.Join(t.TempDir(), "update")
	public = strings.TrimSpace(succeed(t, "ota", "keygen", "--out", key))
	succeed(t, "ota", "pack", "--key", key, "--version", "7", "--out", dir, image)
	return dir, public
}

func (u *unit) awaitUpdate(what string, holds func(ota.Status) bool) (status ota.Status) {
	u.t.Helper()
	eventually(u.t, u.name+"'s update to be "+what, func() bool {
		status = parse[ota.Status](u.t, succeed(u.t, u.with("ota", "status", "--json")...))
		return holds(status)
	})
	return status
}

func isStaged(s ota.Status) bool { return s.State == "staged" }

// process runs the agent as a process of its own, until kill sends it SIGKILL.
func (u *unit) process(environ ...string) (pid int, kill func()) {
	cmd := exec.Command(must(os.Executable()), u.with("run")...)
	cmd.Env, cmd.Stderr = append([]string{asBinary + "=1"}, environ...), &u.log
	if err := cmd.Start(); err != nil {
		u.t.Skipf("this system cannot run the test binary: %v", err)
	}
	kill = sync.OnceFunc(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	u.t.Cleanup(kill)
	u.status()
	return cmd.Process.Pid, kill
}

func TestAnUpdateSurvivesKill9(t *testing.T) {
	image := randomBytes(8e6)
	dir, public := packUpdate(t, writeFile(t, "root.img", image))
	link := must(emu.New(emu.Profile{RTT: 4 * time.Millisecond, Phases: []emu.Phase{{Rate: 50e6}}}))
	defer link.Close()
	rsu, obu := newUnit(t, "rsu"), newUnit(t, "obu")
	rsu.trust(obu)
	rsu.start("BCDIR_LINK_RATE=50Mbit/s")
	obu.trust(rsu, "--address", must(link.Relay("127.0.0.1:0", rsu.status().Listen)).Addr().String())
	succeed(t, obu.with("ota", "trust", "--key", public)...)
	succeed(t, rsu.with("ota", "publish", dir)...)

	_, kill := obu.process()
	for _, at := range []int64{3e6, 5e6} {
		before := obu.awaitUpdate("under way", func(s ota.Status) bool { return s.BytesDone >= at })
		kill()
		link.SetOutage(true)
		_, kill = obu.process()
		if after := obu.awaitUpdate("known", func(ota.Status) bool { return true }); after.BytesDone < before.BytesDone-5<<19 {
			t.Fatalf("%d bytes before the kill, and %d after", before.BytesDone, after.BytesDone)
		}
		link.SetOutage(false)
	}
	if got, _ := os.ReadFile(obu.awaitUpdate("staged", isStaged).Path); !bytes.Equal(got, image) {
		t.Fatalf("the staged file has %d bytes, and is not the image", len(got))
	}
	rsu.awaitUpdate("reported", func(s ota.Status) bool { return s.Peers[0].State == "staged" })
	for command, want := range map[string]string{"status": "staged  7, 8.0 MB of 8.0 MB", "list": "any hardware"} {
		if text := succeed(t, rsu.with("ota", command)...); !strings.Contains(text, want) {
			t.Errorf("%s prints:\n%s", command, text)
		}
	}
	if o := call(t, obu.with("ota", "install")...); o.status != exitFailed || !strings.Contains(o.stderr, "no installer is configured") {
		t.Errorf("%+v", o)
	}
	if succeed(t, rsu.with("ota", "withdraw", "7")...); succeed(t, rsu.with("ota", "list", "--json")...) != `{"offers":[]}`+"\n" {
		t.Error("it is still offered")
	}
}

func TestMistakesWithUpdatesAreNamed(t *testing.T) {
	image, key, out := writeFile(t, "a.img", randomBytes(3e6)), filepath.Join(t.TempDir(), "key"), t.TempDir()
	public := strings.TrimSpace(succeed(t, "ota", "keygen", "--out", key))
	secret := must(os.ReadFile(key))
	spoil := func(name string, change func([]byte) []byte) string {
		dir, _ := packUpdate(t, image)
		if err := os.WriteFile(filepath.Join(dir, name), change(must(os.ReadFile(filepath.Join(dir, name)))), 0o600); err != nil {
			t.Fatal(err)
		}
		return dir
	}
	flip := func(b []byte) []byte { b[17]++; return b }
	pack := func(args ...string) []string {
		for flag, usual := range map[string]string{"--key": key, "--version": "1", "--out": out} {
			if !slices.Contains(args, flag) {
				args = append(args, flag, usual)
			}
		}
		return append([]string{"ota", "pack"}, args...)
	}
	u := newUnit(t, "rsu")
	u.start()
	for _, c := range []struct {
		args   []string
		status int
		words  string
	}{
		{[]string{"ota", "keygen", "--out", key}, exitUsage, "never overwritten"},
		{[]string{"ota", "keygen", "--out", key + "2", "--replaces", image}, exitUsage, "too large"},
		{pack(image, "--version", "1.2"), exitUsage, "not a whole number"},
		{pack(image, "--version", "0"), exitUsage, "version 0 is outside"},
		{pack(image, "--key", public), exitUsage, "that is a public key"},
		{pack(image, "--hardware", "a b"), exitUsage, "use 1 to 64"},
		{pack(image, "--hardware", ""), exitUsage, "--hardware is empty"},
		{pack(writeFile(t, "empty", nil)), exitUsage, "is empty"},
		{u.with("ota", "trust", "--key", key), exitUsage, "copy what bcdir ota keygen printed"},
		{u.with("ota", "trust", "--key", public, "--remove"), exitFailed, "is not in"},
		{u.with("ota", "publish", out), exitFailed, "as bcdir ota pack wrote it"},
		{u.with("ota", "publish", spoil("manifest", flip)), exitFailed, "altered or forged"},
		{u.with("ota", "publish", spoil("image.img", flip)), exitFailed, "does not match its manifest"},
		{u.with("ota", "publish", spoil("image.img", func(b []byte) []byte { return b[1:] })), exitFailed, "its manifest says 3000000"},
		{u.with("ota", "withdraw", "7"), exitFailed, "has no update"},
	} {
		if o := call(t, c.args...); o.status != c.status || !strings.Contains(o.stderr, c.words) {
			t.Errorf("%v: %+v", c.args, o)
		}
	}
	if info := must(os.Stat(key)); info.Mode() != 0o600 || !bytes.Equal(must(os.ReadFile(key)), secret) {
		t.Error("the key was not kept safe")
	}
}
