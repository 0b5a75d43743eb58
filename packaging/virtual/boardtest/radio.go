//go:build linux

package main

import (
	"fmt"
	"math"
	"net"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"syscall"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// test is the state of the first boot. The vehicle is the installed agent, on
// wlan0. The roadside unit has wlan1, in a network namespace of its own.
type test struct {
	air       air
	key       string
	rsuKey    string
	namespace int // a process in it
	roadside  *exec.Cmd
}

const (
	radioConfig = `
[link]
rate = "6Mbit/s"
[radio]
interface = %q
frequency = "5900MHz"
power = "20dBm"
noise = "-95dBm"
`
	boardConfig = `
[board]
radio_power = "gpiochip0:0"
radio_reset = "gpiochip0:1 active-low"
radio_timeout = "3s"
power_fail = "gpiochip0:3"
link_led = "gpiochip0:4"
fault_led = "gpiochip0:5"
temperature = "/tmp/temperature"
watchdog = "/dev/watchdog"
watchdog_timeout = "30s"
`
	// mac80211_hwsim reports this noise for a channel once it has scanned it.
	surveyedNoise, assumedNoise = -92, -95
)

func (t *test) firstBoot() string {
	require(os.WriteFile("/etc/probe", nil, 0o600) != nil, "the root can be written")
	obu.status()
	t.key = run("bcdir", "id")
	run("/etc/init.d/S90bcdir", "stop")
	return t.key
}

func (t *test) forbidden() string {
	// A third radio, whose rules make 5745 MHz passive.
	hwsim := dial("MAC80211_HWSIM")
	defer hwsim.Close()
	hwsim.post(hwsimNewRadio, number(attrCustomRules, 1))
	for settings, why := range map[string]string{
		"INTERFACE=wlan0 BCDIR_RADIO_FREQUENCY=2467MHz":                         "disables it",
		"INTERFACE=wlan2 BCDIR_RADIO_FREQUENCY=5745MHz":                         "no IR",
		"INTERFACE=wlan0 BCDIR_RADIO_FREQUENCY=5900MHz BCDIR_RADIO_POWER=40dBm": "over its limit",
	} {
		out, err := try("sh", "-c", "BCDIR_RADIO_"+settings+" bcdir doctor")
		require(err != nil && strings.Contains(out, why), "%s should be refused with %q:\n%s", settings, why, out)
	}
	return "disabled, no IR, too much power"
}

func (t *test) join() string {
	t.air.signal.Store(-70)
	t.air.start()
	run("ip", "link", "set", "wlan0", "up")
	nl80211(unix.NL80211_CMD_TRIGGER_SCAN, index("wlan0"), netlink.Attribute{
		Type: unix.NL80211_ATTR_SCAN_FREQUENCIES | netlink.Nested, Data: must(netlink.MarshalAttributes([]netlink.Attribute{number(1, 5900)})),
	})
	t.namespace = isolate("wlan1")

	run("bcdir", "init", "--dir", rsu.dir, "--name", "rsu", "--listen", ":4433")
	if runtime.GOARCH == "arm" {
		rsu.configure(`state_mtd = "/dev/mtd3"`)
	}
	rsu.configure(fmt.Sprintf(radioConfig, "wlan1"))
	obu.configure(fmt.Sprintf(radioConfig, "wlan0") + boardConfig)
	write("/tmp/temperature", "-5000")
	run(rsu.command("peer", "add", "--name", "obu", "--key", t.key)...)
	t.rsuKey = run(rsu.command("id")...)
	run("bcdir", "peer", "add", "--name", "rsu", "--key", t.rsuKey, "--address", "[fe80::ff:fe00:100%wlan0]:4433")
	t.startRoadside()
	run("/etc/init.d/S90bcdir", "start")
	obu.awaitHealth()
	rsu.awaitHealth()
	return "5900 MHz, 10 MHz wide, over IPv6 link-local addresses"
}

// isolate moves a radio to a new network namespace, and returns a process in that.
func isolate(radio string) (pid int) {
	holder := exec.Command("sleep", "3600")
	holder.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	check(holder.Start())
	nl80211(unix.NL80211_CMD_SET_WIPHY_NETNS, index(radio), number(unix.NL80211_ATTR_PID, holder.Process.Pid))
	return holder.Process.Pid
}

// startIn runs the unit's agent in the network namespace of a process.
func (u *unit) startIn(namespace int, environ ...string) *exec.Cmd {
	agent := exec.Command("nsenter", append([]string{"-t", strconv.Itoa(namespace), "-n", "--"}, u.command("run")...)...)
	agent.Env = append(os.Environ(), environ...)
	agent.Stderr = must(os.OpenFile("/tmp/"+u.name+".log", os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600))
	check(agent.Start())
	return agent
}

func stop(agent *exec.Cmd) {
	check(agent.Process.Signal(syscall.SIGTERM))
	check(agent.Wait())
}

func (t *test) startRoadside(environ ...string) { t.roadside = rsu.startIn(t.namespace, environ...) }

func (t *test) stopRoadside() { stop(t.roadside) }

func (t *test) transfer() string {
	frames, lost := t.air.frames.Load(), t.air.lost.Load()
	obu.send(rsu, 200_000)
	rsu.send(obu, 100_000)
	frames, lost = t.air.frames.Load()-frames, t.air.lost.Load()-lost
	require(lost > 10, "only %d of %d frames were lost", lost, frames)
	return fmt.Sprintf("200 KB one way and 100 KB back, with %d of %d frames lost", lost, frames)
}

func (t *test) signal() string {
	var seen []string
	for _, dBm := range []int{-70, -86} {
		t.air.signal.Store(int32(dBm))
		for _, end := range []struct {
			from, to *unit
			noise    int
		}{{obu, rsu, surveyedNoise}, {rsu, obu, assumedNoise}} {
			want := float64(dBm - end.noise)
			eventually(fmt.Sprint(end.from.name, " to see ", want, " dB"), func() bool {
				end.from.send(end.to, 5000)
				p := end.from.peer()
				return p.SINR != nil && *p.SINR == want && p.Context["has_sinr"] == 1 && math.Abs(p.Context["sinr"]-(want/15-1)) < 1e-6
			})
			seen = append(seen, fmt.Sprintf("%d dBm is %g dB at the %s", dBm, want, end.from.name))
		}
	}
	return strings.Join(seen, ", ")
}

func (t *test) vanish() string {
	old := must(net.InterfaceByName("wlan0")).Index
	nl80211(unix.NL80211_CMD_DEL_INTERFACE, index("wlan0"))
	obu.awaitWarning("no such interface")
	require(obu.peer().SINR == nil, "a radio that is gone has a reading")
	awaitLine(5, "out hi")
	eventually("a reset", func() bool { return strings.Contains(run("logread"), "resetting the radio") })
	nl80211(unix.NL80211_CMD_NEW_INTERFACE, number(unix.NL80211_ATTR_WIPHY, 0), number(unix.NL80211_ATTR_IFTYPE, unix.NL80211_IFTYPE_STATION),
		netlink.Attribute{Type: unix.NL80211_ATTR_IFNAME, Data: []byte("wlan0\x00")})
	obu.send(rsu, 20_000)
	obu.awaitHealth()
	return fmt.Sprintf("a file crossed after interface %d became %d", old, must(net.InterfaceByName("wlan0")).Index)
}
