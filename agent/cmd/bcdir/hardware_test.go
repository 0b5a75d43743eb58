//go:build linux

package main

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestHardwareFaultsShowInStatusAndDoctorWhileTheAgentRuns(t *testing.T) {
	u := newUnit(t, "obu")
	if d := parse[diagnosis](t, succeed(t, u.with("doctor", "--json")...)); !d.OK || len(d.Checks) < 5 {
		t.Errorf("before any fault: %+v", d)
	}
	partition := filepath.Join(u.dir, "unmounted")
	u.start("BCDIR_RADIO_INTERFACE=absent0", "BCDIR_BOARD_TEMPERATURE=absent", "BCDIR_BOARD_WATCHDOG="+u.config, "BCDIR_STATE_DIR="+partition+"/state")
	warns := func(text string) bool { return strings.Contains(strings.Join(u.status().Warnings, "\n"), text) }
	for _, want := range []string{"radio absent0: ", "temperature sensor", "is not a watchdog", "state is missing"} {
		eventually(t, want, func() bool { return warns(want) })
		if o := call(t, u.with("doctor")...); o.status != exitFailed || !strings.Contains(o.stdout, want) {
			t.Errorf("doctor lacks %q: %+v", want, o)
		}
	}
	if err := os.Mkdir(partition, 0o700); err != nil {
		t.Fatal(err)
	}
	eventually(t, "storage to return", func() bool { return !warns("storage") })
}

func TestUpdatesHaveAFolderWhenTheStateIsOnRawFlash(t *testing.T) {
	u := newUnit(t, "obu")
	u.start("BCDIR_STATE_MTD=absent")
	u.status()
	if _, err := os.Stat(filepath.Join(u.dir, "state", "updates")); err != nil {
		t.Error(err)
	}
}

func TestAFeedsReadingsShowInStatus(t *testing.T) {
	rsu, obu := newUnit(t, "rsu"), newUnit(t, "obu")
	t.Chdir(obu.dir)
	rsu.trust(obu)
	rsu.start()
	obu.trust(rsu, "--address", rsu.status().Listen)
	obu.start("BCDIR_RADIO_FEED=/proc/self/cwd/feed", "BCDIR_AIRTIME_DUTY=50%")
	eventually(t, "the readings", func() bool {
		if feed, err := net.Dial("unix", "feed"); err == nil {
			fmt.Fprintln(feed, "peer=127.0.0.1 sinr=18 load=0.35")
			feed.Close()
		}
		text := succeed(t, obu.with("status")...)
		return strings.Contains(text, "18 dB  35%") && strings.Contains(text, "Airtime is limited to 50%")
	})
}

func TestSystemdHearsReadyAndTheWatchdog(t *testing.T) {
	u := newUnit(t, "obu")
	t.Chdir(u.dir)
	systemd := must(net.ListenPacket("unixgram", "notify"))
	defer systemd.Close()
	t.Setenv("NOTIFY_SOCKET", "notify")
	t.Setenv("WATCHDOG_USEC", "40000")
	u.start()
	if err := systemd.SetReadDeadline(time.Now().Add(time.Minute)); err != nil {
		t.Fatal(err)
	}
	heard, message := map[string]int{}, make([]byte, 64)
	for heard["READY=1"] < 1 || heard["WATCHDOG=1"] < 3 {
		n, _, err := systemd.ReadFrom(message)
		if err != nil {
			t.Fatalf("heard %v: %v", heard, err)
		}
		heard[string(message[:n])]++
	}
	systemd.Close() // or else a full queue would hold the agent up
}
