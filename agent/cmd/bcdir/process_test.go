//go:build unix

package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/bcdir/bcdir/radio/emu"
)

// spawn runs the agent as a process of its own. Stop expects it to end cleanly.
func (u *unit) spawn() (stop func(os.Signal)) {
	cmd := exec.CommandContext(u.t.Context(), must(os.Executable()), u.with("run")...)
	cmd.Env, cmd.Stderr = []string{asBinary + "=1", "GORACE=atexit_sleep_ms=0"}, &u.log
	if err := cmd.Start(); err != nil {
		u.t.Skipf("this system cannot run the test binary: %v", err)
	}
	wait := sync.OnceValue(cmd.Wait)
	u.t.Cleanup(func() {
		if _ = wait(); u.t.Failed() {
			u.t.Logf("%s:\n%s", u.name, &u.log)
		}
	})
	return func(signal os.Signal) {
		_ = cmd.Process.Signal(signal) // if it has died, wait says how
		if err := wait(); err != nil {
			u.t.Errorf("%s, after %v: %v", u.name, signal, err)
		}
	}
}

// With LONG_TESTS=1 the largest object is the default limit.
func TestTwoProcessesExchangeFilesThroughBurstLoss(t *testing.T) {
	sizes := []int{0, 1, 1200, 100_000, 2<<20 + 1}
	if os.Getenv("LONG_TESTS") == "1" {
		sizes = append(sizes, 64<<20)
	}
	link := must(emu.New(emu.Profile{RTT: 4 * time.Millisecond, Seed: 1, Phases: []emu.Phase{{Rate: 50e6, Alpha: 0.03, Beta: 0.3}}}))
	defer link.Close()
	rsu, obu := newUnit(t, "rsu"), newUnit(t, "obu")
	rsu.trust(obu)
	stopRSU := rsu.spawn()
	obu.trust(rsu, "--address", must(link.Relay("127.0.0.1:0", rsu.status().Listen)).Addr().String())
	stopOBU := obu.spawn()
	rsu.awaitPeer()

	var both sync.WaitGroup
	for from, to := range map[*unit]*unit{rsu: obu, obu: rsu} {
		both.Go(func() {
			for _, size := range sizes {
				name, content := fmt.Sprint(size, ".bin"), randomBytes(size)
				o := call(t, from.with("send", "--to", to.name, "--deadline", "5m", writeFile(t, name, content))...)
				if got := to.received(from, name); o.status != 0 || got == nil || !bytes.Equal(got, content) {
					t.Errorf("%s from %s: %d bytes landed; %+v", name, from.name, len(got), o)
				}
			}
		})
	}
	both.Wait()
	for _, side := range []emu.Side{emu.Vehicle, emu.Roadside} {
		if s := link.Stats(side); s.Lost < s.Packets/50 {
			t.Errorf("only %d of %d packets were lost", s.Lost, s.Packets)
		}
	}

	learned := rsu.status().Policy.Rounds
	stopOBU(os.Interrupt)
	stopRSU(syscall.SIGTERM)
	defer rsu.spawn()(syscall.SIGTERM)
	if kept := rsu.status().Policy.Rounds; learned == 0 || kept < learned {
		t.Errorf("%d rounds before the restart, and %d after", learned, kept)
	}
}
