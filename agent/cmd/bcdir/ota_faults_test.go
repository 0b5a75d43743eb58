//go:build unix

package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/bcdir/bcdir/agent/internal/services/ota"
	"github.com/bcdir/bcdir/internal/disk/disktest"
)

func TestAnInstallerOutlivesTheAgentAndItsFailureIsShown(t *testing.T) {
	t.Parallel()
	dir, public := packUpdate(t, writeFile(t, "root.img", randomBytes(1000)))
	rsu, obu := newUnit(t, "rsu"), newUnit(t, "obu")
	rsu.trust(obu)
	rsu.start()
	obu.trust(rsu, "--address", rsu.status().Listen)
	succeed(t, obu.with("ota", "trust", "--key", public)...)
	succeed(t, rsu.with("ota", "publish", dir)...)
	script := `cd "$0"; printf x >>runs; while [ ! -e go ] && [ -e runs ]; do echo working; sleep 0.02; done; echo no slot; exit 1`
	environ := []string{"PATH=" + os.Getenv("PATH"), fmt.Sprintf("BCDIR_OTA_COMMAND=sh -c '%s' '%s' {image}", script, obu.dir)}

	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
		pid, kill := obu.process(environ...)
		eventually(t, "the installer", func() bool { _, err := os.Stat(filepath.Join(obu.dir, "runs")); return err == nil })
		if o := call(t, obu.with("ota", "install")...); o.status != exitFailed || !strings.Contains(o.stderr, "running already") {
			t.Fatalf("%+v", o)
		}
		if must(0, syscall.Kill(pid, signal)); signal == syscall.SIGTERM {
			eventually(t, "the agent to stop", func() bool { return strings.Contains(obu.log.String(), "stopped") })
		}
		kill()
	}
	must(0, os.WriteFile(filepath.Join(obu.dir, "go"), nil, 0o600))
	_, kill := obu.process(environ...)
	obu.awaitUpdate("failed", func(s ota.Status) bool { return s.State == "failed" })
	warnings := strings.Join(obu.status().Warnings, "\n")
	if runs := must(os.ReadFile(filepath.Join(obu.dir, "runs"))); len(runs) != 1 || !strings.Contains(warnings, "no slot") {
		t.Errorf("%d runs, and the warnings %q", len(runs), warnings)
	}
	for range 2 { // with the agent, and without
		if o := call(t, obu.with("doctor")...); o.status != exitFailed || strings.Count(o.stdout, "version 7 failed") != 1 {
			t.Errorf("%+v", o)
		}
		kill()
	}
}

func TestPowerCutAtEveryStepOfMakingAReleaseKey(t *testing.T) {
	d := disktest.New(t)
	succeed(t, "ota", "keygen", "--out", filepath.Join(d.Dir, "key"))
	key, cuts := must(os.ReadFile(filepath.Join(d.Dir, "key"))), 0
	for cut := range d.Cuts() {
		cuts++
		if got, _ := os.ReadFile(filepath.Join(cut.Dir, "key")); cut.Step == d.Step() && !bytes.Equal(got, key) {
			t.Fatalf("%v lost a key whose public half was printed", cut)
		}
	}
	t.Logf("%d power cuts", cuts)
}
