package main

import (
	"cmp"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/control"
)

var namespaces = flag.Bool("namespaces", false, "test discovery in network namespaces, which needs root, iproute2 and nftables")

func newFleet(t *testing.T) (dir string) {
	dir = filepath.Join(t.TempDir(), "fleet")
	succeed(t, "fleet", "init", "--dir", dir)
	return dir
}

func (u *unit) enrol(fleet, role string) (enrolment string) {
	enrolment = succeed(u.t, "fleet", "enrol", "--dir", fleet, "--name", u.name, "--role", role, "--key", succeed(u.t, u.with("id")...))
	succeed(u.t, u.with("fleet", "join", enrolment)...)
	return enrolment
}

func TestEnrolAndRevokeWhileRunning(t *testing.T) {
	fleet, rsu, car := newFleet(t), newUnit(t, "north"), newUnit(t, "car")
	rsu.start()
	car.start()
	enrolment := rsu.enrol(fleet, "rsu")
	car.enrol(fleet, "obu")
	car.trust(rsu, "--address", rsu.status().Listen)
	succeed(t, car.with("send", "--to", "north", "-")...)
	if got := rsu.received(car, "stdin"); string(got) != "hello" {
		t.Fatalf("got %q", got)
	}

	succeed(t, "fleet", "revoke", "--dir", fleet, "car")
	succeed(t, rsu.with("fleet", "load", filepath.Join(fleet, "revocations"))...)
	eventually(t, "the car to be cut off", func() bool { return !car.status().Peers[0].Connected })
	for _, c := range []struct {
		args   []string
		status int
		words  string
	}{
		{car.with("send", "--to", "north", "-"), exitFailed, "revoked"},
		{car.with("send", "--to", "@rsu", "-"), exitUsage, "fleet.interface"},
		{car.with("fleet", "join", enrolment), exitUsage, "another key"},
		{car.with("fleet", "join", enrolment[:100]), exitUsage, "copy all"},
		{rsu.with("fleet", "load", rsu.config), exitUsage, "not a revocation list"},
		{[]string{"fleet", "init", "--dir", fleet}, exitUsage, "already"},
		{[]string{"fleet", "list", "--dir", t.TempDir()}, exitUsage, "no fleet key"},
	} {
		if o := call(t, c.args...); o.status != c.status || !strings.Contains(o.stderr, c.words) {
			t.Errorf("%v: got %+v", c.args[:2], o)
		}
	}
	if list := succeed(t, "fleet", "list", "--dir", fleet); !strings.Contains(list, "car    obu   yes") {
		t.Errorf("the list is\n%s", list)
	}
	eventually(t, "the refusal to be logged", func() bool { return strings.Contains(rsu.log.String(), "revoked in list 1") })
}

// launch runs the agent as a process of its own, after the words of prefix.
func (u *unit) launch(environ []string, prefix ...string) *os.Process {
	args := append(append(prefix, cmp.Or(u.program, must(os.Executable()))), u.with("run")...)
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Env, cmd.Stderr = append(append(os.Environ(), asBinary+"=1"), environ...), &u.log
	if err := cmd.Start(); err != nil {
		u.t.Fatal(err)
	}
	u.t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	u.status()
	return cmd.Process
}

func TestSIGHUPReloadsAndKeepsTheOldConfigAfterAMistake(t *testing.T) {
	u, other := newUnit(t, "rsu"), newUnit(t, "obu")
	process := u.launch(nil)
	good := fmt.Sprintf("%s[[peer]]\nname = \"obu\"\nkey = %q\n", must(os.ReadFile(u.config)), succeed(t, other.with("id")...))
	client := control.Client(filepath.Join(u.dir, "agent.sock"))
	for _, c := range []struct{ text, logged string }{{good, "reloaded peers"}, {good + "colour = 1\n", "stays in force"}} {
		if os.WriteFile(u.config, []byte(c.text), 0o644) != nil || process.Signal(syscall.SIGHUP) != nil {
			t.Skip("this system has no SIGHUP")
		}
		eventually(t, c.logged, func() bool { return strings.Contains(u.log.String(), c.logged) })
		if peers := must(client.Status(t.Context())).Peers; len(peers) != 1 || peers[0].Name != "obu" {
			t.Fatalf("the peers are %+v", peers)
		}
	}
}

// A car drives past two roadside units. Each is a namespace on one bridge, and
// is in range while its port forwards.
func TestDiscoveryInNamespaces(t *testing.T) {
	if !*namespaces {
		t.Skip("run with -namespaces")
	}
	name := func(part string) string { return fmt.Sprintf("bcdir-%d-%s", os.Getpid(), part) }
	ip := func(format string, args ...any) {
		if out, err := exec.Command("ip", strings.Fields(fmt.Sprintf(format, args...))...).CombinedOutput(); err != nil {
			t.Fatalf("ip %s: %v: %s", fmt.Sprintf(format, args...), err, out)
		}
	}
	for _, part := range []string{"air", "north", "south", "car"} {
		ip("netns add %s", name(part))
		t.Cleanup(func() { ip("netns delete %s", name(part)) })
	}
	air, fleet, units := name("air"), newFleet(t), map[string]*unit{}
	ip("-n %s link add air up type bridge mcast_snooping 0", air)
	for i, part := range []string{"north", "south", "car"} {
		u := newUnit(t, part)
		u.enrol(fleet, map[bool]string{true: "obu", false: "rsu"}[part == "car"])
		// The agent starts before its interface exists.
		u.launch([]string{"BCDIR_LISTEN=:4433", "BCDIR_FLEET_INTERFACE=wave0"}, "ip", "netns", "exec", name(part))
		ip("-n %s link add %s up type veth peer wave0 netns %s", air, part, name(part))
		ip("-n %s link set wave0 addrgenmode none up", name(part))
		ip("-n %s address add fe80::%d/64 dev wave0 nodad", name(part), i+1)
		units[part] = u
	}
	car := units["car"]
	ip("-n %s link set car master air", air)
	eventually(t, "the car to listen", func() bool { return len(car.status().Warnings) == 0 })
	for _, rsu := range []string{"north", "south", "north"} {
		began := time.Now()
		ip("-n %s link set %s master air", air, rsu)
		eventually(t, "the car to choose "+rsu, func() bool { return car.status().Fleet.CurrentRSU == rsu })
		if sent := parse[control.Result](t, succeed(t, car.with("send", "--to", agent.CurrentRSU, "--json", "-")...)); sent.To != rsu {
			t.Fatalf("it went to %s, not %s", sent.To, rsu)
		}
		t.Logf("%s had the first object %v after it came into range", rsu, time.Since(began).Round(time.Millisecond))
		succeed(t, units[rsu].with("send", "--to", "car", "-")...)
		ip("-n %s link set %s nomaster", air, rsu)
		time.Sleep(2 * time.Second)
	}
}
