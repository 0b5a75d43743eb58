//go:build linux

// Boardtest runs on the virtual board. It plays the air between simulated
// radios, and uses the installed bcdir as a user would. It waits for states and
// never for a time, so a slow host only makes it slower.
package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"time"
)

const patience = 4 * time.Minute

type step struct {
	name string
	run  func() (result string)
}

func main() {
	if _, err := os.Stat("/sys/module/mac80211_hwsim"); err != nil {
		fmt.Fprintln(os.Stderr, "boardtest runs only on the virtual board: make -f cross-compile.mk board-test")
		os.Exit(2)
	}
	defer explain()
	if rounds := os.Getenv("saved_rounds"); rounds != "" {
		perform(step{"the posterior and the key outlive the kill", func() string { return afterKill(rounds, os.Getenv("saved_key")) }})
		fmt.Println("@passed")
		return
	}
	t := new(test)
	perform(step{"the first boot makes a key, on a read-only root", t.firstBoot}, step{"forbidden channels are refused", t.forbidden})
	if runtime.GOARCH == "arm" { // Debian's arm64 kernel has no nandsim
		perform(step{"records on simulated NAND", onNAND})
	}
	perform(
		step{"two agents join OCB and connect", t.join},
		step{"a file crosses while frames are lost", t.transfer},
		step{"the medium's signal reaches status and the bandit", t.signal},
		step{"the pins are driven", t.outputs},
		step{"the power-fail edge saves", t.powerFail},
	)
	if os.Getenv("brief") == "" {
		perform(
			step{"a hot board backs off", t.heat},
			step{"the radio vanishes, is reset and returns", t.vanish},
			step{"a read-only or full disk is reported and outlived", t.badDisk},
			step{"the roadside unit restarts with its posterior, and adopts its interface", t.restart},
		)
	}
	perform(
		step{"enrolled agents find each other, with the clock at 1970", t.discover},
		step{"one broadcast updates two vehicles", t.broadcast},
	)
	if os.Getenv("brief") == "" {
		perform(
			step{"an update is fetched while the clock jumps", t.update},
			step{"the init script reloads", t.reload},
			step{"doctor and the watchdog are content", t.doctor},
		)
	}
	perform(step{"memory with a busy peer", t.memory})
	t.killMidRun()
}

func perform(steps ...step) {
	for _, s := range steps {
		began := time.Now()
		result := s.run()
		fmt.Printf("ok %4.1fs %s: %s\n", time.Since(began).Seconds(), s.name, result)
	}
}

// explain turns a failure into a report with the logs.
func explain() {
	if failure := recover(); failure != nil {
		logs, _ := try("sh", "-c", "bcdir status; logread | grep bcdir | tail -n 30; tail -n 20 /tmp/rsu.log /tmp/second.log; dmesg | tail -n 20")
		fmt.Printf("%s\nFAIL: %v\n", logs, failure)
		os.Exit(1)
	}
}

func require(holds bool, format string, args ...any) {
	if !holds {
		panic(fmt.Sprintf(format, args...))
	}
}

func check(err error) { require(err == nil, "%v", err) }

func must[T any](value T, err error) T {
	check(err)
	return value
}

func eventually(what string, holds func() bool) {
	for start := time.Now(); !holds(); time.Sleep(250 * time.Millisecond) {
		require(time.Since(start) < patience, "gave up waiting for %s", what)
	}
}

func try(command ...string) (string, error) {
	out, err := exec.Command(command[0], command[1:]...).CombinedOutput()
	return string(bytes.TrimSpace(out)), err
}

func run(command ...string) string {
	out, err := try(command...)
	require(err == nil, "%v: %v: %s", command, err, out)
	return out
}

func shell(script string) { run("sh", "-ec", script) }

func read(path string) string { return strings.TrimSpace(string(must(os.ReadFile(path)))) }
func write(path, text string) { check(os.WriteFile(path, []byte(text), 0o644)) }
