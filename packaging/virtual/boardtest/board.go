//go:build linux

package main

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// awaitLine waits for the kernel's own account of a GPIO line.
func awaitLine(offset int, want string) {
	eventually(fmt.Sprint("line ", offset, " to be ", want), func() bool {
		table := read("/sys/kernel/debug/gpio")
		base := must(strconv.Atoi(regexp.MustCompile(`gpiochip0: GPIOs (\d+)`).FindStringSubmatch(table)[1]))
		return regexp.MustCompile(fmt.Sprintf(`gpio-%d .*bcdir@.*\) %s`, base+offset, want)).MatchString(table)
	})
}

func (t *test) outputs() string {
	for offset, want := range map[int]string{0: "out hi", 1: "out hi", 3: "in  lo", 4: "out hi", 5: "out lo"} {
		awaitLine(offset, want)
	}
	return "power on, reset released, link LED lit, fault LED dark"
}

// saveByPin shows that the edge, and not the write budget, causes a save: the
// budget's next one is a quarter of an hour after its first.
func saveByPin() (before, after int) {
	eventually("the budget's first save", func() bool { return obu.status().Policy.Saved > 0 })
	obu.learn(rsu)
	s := obu.status()
	fmt.Println("@power-fail")
	eventually("the pin's save", func() bool { after = obu.status().Policy.Saved; return after >= s.Policy.Rounds })
	return s.Policy.Saved, after
}

func (t *test) powerFail() string {
	before, after := saveByPin()
	eventually("the pin in the log", func() bool { return strings.Contains(run("logread"), `pin="power fail"`) })
	return fmt.Sprintf("saved rounds went from %d to %d", before, after)
}

func (t *test) heat() string {
	write("/tmp/temperature", "90000")
	eventually("the cap", func() bool { return obu.status().Airtime == 0.05 })
	write("/tmp/temperature", "60000")
	eventually("the cap to lift", func() bool { return obu.status().Airtime == 0 })
	return "5% of the air at 90 C, and no limit at 60 C"
}

func (t *test) badDisk() string {
	state := obu.dir + "/state"
	shell("mount -o bind " + state + " " + state + "; mount -o remount,bind,ro " + state)
	obu.awaitWarning("read-only")
	run("mount", "-t", "tmpfs", "-o", "size=4k", "tmpfs", state)
	obu.awaitWarning("full")
	obu.learn(rsu)
	fmt.Println("@power-fail")
	obu.awaitWarning("cannot be saved")
	// The agent has taken the small disk for the folder's partition, and is told that it has gone for good.
	shell("umount -l " + state + "; umount -l " + state + "; rm " + obu.dir + "/agent.mounts")
	saveByPin()
	obu.awaitHealth()
	return "sending went on, and saving resumed"
}

func (t *test) restart() string {
	rsu.learn(obu)
	learned := rsu.status().Policy.Rounds
	t.stopRoadside()
	t.startRoadside("BCDIR_RADIO_FREQUENCY=", "BCDIR_RADIO_POWER=")
	kept := rsu.status().Policy.Rounds
	require(kept >= learned, "%d rounds before, and %d after", learned, kept)
	rsu.awaitHealth()
	eventually("a reading from the adopted interface", func() bool { rsu.send(obu, 1000); return rsu.peer().SINR != nil })
	if files, _ := filepath.Glob(rsu.dir + "/state/posterior-*"); len(files) == 0 {
		return fmt.Sprint(kept, " rounds, from raw flash")
	}
	return fmt.Sprint(kept, " rounds, from ext4")
}

// memory starts a long transfer, and leaves it running.
func (t *test) memory() string {
	check(exec.Command("sh", "-c", "head -c 6000000 /dev/zero | bcdir send --to rsu -").Start())
	eventually("the transfer to start", func() bool { return obu.peer().Sending > 0 })
	frames := t.air.frames.Load()
	eventually("100 frames", func() bool { return t.air.frames.Load() > frames+100 })
	peak := 0
	for pid := range strings.FieldsSeq(run("pidof", "bcdir")) {
		kiB := regexp.MustCompile(`VmHWM:\s*(\d+)`).FindStringSubmatch(read("/proc/" + pid + "/status"))[1]
		peak = max(peak, 1024*must(strconv.Atoi(kiB)))
	}
	require(peak <= 24e6, "an agent's resident memory reached %d bytes, over 24 MB", peak)
	return fmt.Sprintf("at most %.1f MB resident", float64(peak)/1e6)
}

func (t *test) doctor() string {
	obu.awaitHealth()
	report := run("bcdir", "doctor")
	require(read("/sys/class/watchdog/watchdog0/state") == "active", "the watchdog is not armed")
	require(!strings.Contains(run("dmesg"), "softdog: Triggered"), "the watchdog was not fed")
	return fmt.Sprint(strings.Count(report, "\n")+1, " checks")
}

// killMidRun has the host kill QEMU during a transfer. Nothing here syncs a disk.
func (t *test) killMidRun() {
	obu.learn(rsu)
	rounds := obu.status().Policy.Rounds
	fmt.Println("@power-fail")
	eventually("the pin's save", func() bool { return obu.status().Policy.Saved >= rounds })
	require(obu.peer().Sending > 0, "the transfer has ended already")
	fmt.Printf("@kill saved_rounds=%d saved_key=%s\n", rounds, t.key)
	time.Sleep(patience)
	panic("the host did not kill the board")
}

func afterKill(rounds, key string) string {
	s := obu.status()
	require(s.Policy.Rounds >= must(strconv.Atoi(rounds)), "%s rounds were saved, and %d loaded: %v", rounds, s.Policy.Rounds, s.Warnings)
	require(run("bcdir", "id") == key, "the key changed")
	run("/etc/init.d/S90bcdir", "stop")
	require(read("/sys/class/watchdog/watchdog0/state") == "inactive", "a clean stop left the watchdog armed")
	return fmt.Sprint(s.Policy.Rounds, " rounds")
}
