package main

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// tcpSockets counts those that a process has open.
func tcpSockets(pid int) (count int) {
	var inodes []string
	for _, table := range []string{"tcp", "tcp6"} {
		text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/net/%s", pid, table)) // a kernel may lack IPv6
		for line := range strings.Lines(string(text)) {
			inodes = append(inodes, "socket:["+strings.Fields(line)[9]+"]")
		}
	}
	for _, descriptor := range must(filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid))) {
		if target, _ := os.Readlink(descriptor); slices.Contains(inodes, target) {
			count++
		}
	}
	return count
}

func TestTCPIsOffUnlessConfiguredAndThenServesOnlyMetrics(t *testing.T) {
	u := newUnit(t, "rsu")
	pid, kill := u.process()
	if n := tcpSockets(pid); n != 0 {
		t.Errorf("by default the agent has %d TCP sockets", n)
	}
	kill()
	if pid, _ = u.process("BCDIR_METRICS_LISTEN=127.0.0.1:0"); tcpSockets(pid) != 1 {
		t.Fatalf("with metrics.listen the agent has %d TCP sockets", tcpSockets(pid))
	}
	var logged []string
	eventually(t, "the address in the log", func() bool {
		logged = regexp.MustCompile(`serving metrics address=(\S+)`).FindStringSubmatch(u.log.String())
		return logged != nil
	})
	for path, want := range map[string]int{"/metrics": http.StatusOK, "/v1/status": http.StatusNotFound, "/v1/policy": http.StatusNotFound} {
		answer, err := http.Get("http://" + logged[1] + path)
		if err != nil {
			t.Fatal(err)
		}
		if answer.Body.Close(); answer.StatusCode != want {
			t.Errorf("%s gave %s", path, answer.Status)
		}
	}
}

func TestTrialServeOffRefusesADownlink(t *testing.T) {
	rsu, obu := newUnit(t, "rsu"), newUnit(t, "obu")
	rsu.trust(obu)
	rsu.start("BCDIR_TRIAL_SERVE=false")
	obu.trust(rsu, "--address", rsu.status().Listen)
	obu.start()
	obu.awaitPeer()
	o := call(t, obu.with("trial", "--to", "rsu", "--direction", "down", "--count", "1", "--size", "1KB", "--deadline", "20s")...)
	if o.status != exitFailed || !strings.Contains(o.stderr, "trial.serve") {
		t.Errorf("%+v", o)
	}
}

func TestTheSystemdUnitRunsWithoutRoot(t *testing.T) {
	lines := strings.Split(string(must(os.ReadFile("../../../rootfs/usr/lib/systemd/system/bcdir.service"))), "\n")
	users := slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return !strings.HasPrefix(line, "User=") })
	if !slices.Equal(users, []string{"User=bcdir"}) || !slices.Contains(lines, "NoNewPrivileges=yes") {
		t.Errorf("the unit has %q, or may gain privileges", users)
	}
}

func TestTheSystemdUnitsNameNoCallsThatAnOldSystemdWouldDrop(t *testing.T) {
	for _, name := range []string{"bcdir", "bcdir-mqtt"} {
		// An unknown group is ignored, which in a list of what is allowed forbids its calls.
		unit := string(must(os.ReadFile("../../../rootfs/usr/lib/systemd/system/" + name + ".service")))
		if n := strings.Count(unit, "\nSystemCallFilter="); n == 0 || n != strings.Count(unit, "\nSystemCallFilter=~") {
			t.Errorf("%s.service must filter system calls, and only by a list of what is denied", name)
		}
	}
}
