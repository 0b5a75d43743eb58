package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/control"
	"github.com/bcdir/bcdir/agent/internal/services/trial"
)

// depot is the roadside unit's address on the cellular network.
const depot = "10.8.0.1:4433"

// plugModem gives the car wwan0, with a smaller MTU than the unit's end. The car's best
// route to the depot is by the radio, so only a path that is bound to wwan0 leaves by it.
func (k *track) plugModem() {
	k.ip("-n AIR link add modem up master cell mtu 1400 type veth peer wwan0 netns CAR",
		"-n CAR link set wwan0 address 02:00:00:00:01:02 mtu 1400 up", "-n CAR address add 10.8.0.2/24 dev wwan0",
		"-n CAR route replace 10.8.0.1/32 dev wave0")
}

// twoRadios starts a car that discovers a roadside unit on wave0, and has a metered path to it on wwan0.
func twoRadios(t *testing.T, serial int) (k *track, car, rsu *unit) {
	k, fleet, car, rsu := newTrack(t, serial), newFleet(t), newUnit(t, "car"), newUnit(t, "rsu")
	k.ip("-n AIR link add cell up type bridge", "-n AIR link add wan up master cell type veth peer wan0 netns RSU",
		"-n RSU link set wan0 up", "-n RSU address add 10.8.0.1/24 dev wan0",
		"netns exec CAR sysctl -q net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.default.rp_filter=0")
	k.plugModem()
	rsu.enrol(fleet, "rsu")
	car.enrol(fleet, "obu")
	car.trust(rsu)
	car.write("[[peer.path]]\naddress = '" + depot + "'\ninterface = 'wwan0'\nmetered = true\n")
	environ := []string{"BCDIR_LISTEN=:4433", "BCDIR_FLEET_INTERFACE=wave0"}
	rsu.launch(environ, "ip", "netns", "exec", k.names.Replace("RSU"))
	car.launch(environ, "ip", "netns", "exec", k.names.Replace("CAR"))
	return k, car, rsu
}

// connectedPaths counts the free and the metered paths on which the unit's one peer answers.
func (u *unit) connectedPaths() (count [2]int) {
	peers := u.status().Peers
	if len(peers) > 1 {
		u.t.Fatalf("%s has the peers %+v", u.name, peers)
	}
	for _, p := range peers {
		for _, path := range p.Paths {
			if path.Connected && path.Metered {
				count[1]++
			} else if path.Connected {
				count[0]++
			}
		}
	}
	return count
}

func TestEachOfTwoInterfacesIsPulledInNamespaces(t *testing.T) {
	if !*namespaces {
		t.Skip("run with -namespaces")
	}
	const size, count = 50_000, 20
	k, car, rsu := twoRadios(t, 100)
	commands := func(list ...string) func() { return func() { k.ip(list...) } }
	both := func() bool { return car.connectedPaths() == [2]int{1, 1} && rsu.connectedPaths() == [2]int{1, 1} }
	eventually(t, "one peer with two paths", both)
	tile, sent := writeFile(t, "tile", randomBytes(size)), 0
	for _, step := range []struct {
		name    string
		change  func()
		metered bool // the objects have to use it
		settled bool // both paths are connected afterwards
	}{
		{"nothing changes", func() {}, false, true},
		{"the radio falls silent", commands("-n AIR link set carwave0 nomaster"), true, false},
		{"the modem's address changes", commands("-n CAR address flush dev wwan0", "-n CAR address add 10.8.0.7/24 dev wwan0"), true, false},
		{"the radio returns", commands("-n AIR link set carwave0 master air"), false, true},
		{"the modem falls silent", commands("-n AIR link set modem nomaster"), false, false},
		{"the modem's interface is deleted", commands("-n CAR link delete wwan0"), false, false},
		{"it is made again", k.plugModem, false, true},
		{"the radio's interface is deleted", commands("-n CAR link delete wave0"), true, false},
		{"it is made again", func() { k.plug("CAR", "wave0", 2) }, false, true},
	} {
		// Objects go each way in turn. The change comes early among them, and the second half shows its effect.
		var slowest float64
		var paid int64
		ended := make(chan struct{})
		go func() {
			defer close(ended)
			for i := range count {
				if i == count/2 {
					paid = -car.status().Metered.MonthBytes
				}
				args := [][]string{car.with("send", "--to", "rsu"), rsu.with("send", "--to", "car")}[i%2]
				o := call(t, append(args, "--deadline", "3s", "--json", tile)...)
				if o.status != 0 {
					t.Errorf("%s: object %d: %+v", step.name, i, o)
					return
				}
				slowest = max(slowest, *parse[control.Result](t, o.stdout).DelayMS)
				time.Sleep(150 * time.Millisecond)
			}
			paid += car.status().Metered.MonthBytes
		}()
		time.Sleep(200 * time.Millisecond)
		step.change()
		<-ended
		t.Logf("%s: the slowest object took %.0f ms, and the metered path carried %d bytes of the last %d", step.name, slowest, paid, size*count/2)
		if sent += count / 2; t.Failed() || step.metered && paid < size*count/2 || !step.metered && paid > size {
			t.Fatalf("%s\nthe car:\n%s\nthe unit:\n%s", succeed(t, car.with("status")...), &car.log, &rsu.log)
		}
		if step.settled {
			eventually(t, "both paths after "+step.name, both)
		}
	}
	for _, u := range []*unit{car, rsu} {
		if landed := must(filepath.Glob(u.dir + "/inbox/*/tile*")); len(landed) != sent {
			t.Errorf("%d objects were sent to %s, and %d landed", sent, u.name, len(landed))
		}
		eventually(t, "the warnings to end", func() bool { return len(u.status().Warnings) == 0 })
	}
}

func TestATrialFollowsTheVehicleInNamespaces(t *testing.T) {
	if !*namespaces {
		t.Skip("run with -namespaces")
	}
	k, fleet := newTrack(t, 101), newFleet(t)
	south := fmt.Sprintf("bcdir-%d-south", os.Getpid())
	k.names = strings.NewReplacer("SOUTH", south, "CAR", k.names.Replace("CAR"), "RSU", k.names.Replace("RSU"), "AIR", k.names.Replace("AIR"))
	k.ip("netns add SOUTH")
	t.Cleanup(func() { k.ip("netns delete SOUTH") })
	k.plug("SOUTH", "wave0", 3)
	k.ip("-n AIR link set southwave0 nomaster")
	var car *unit
	for _, u := range [][3]string{{"north", "rsu", "RSU"}, {"south", "rsu", "SOUTH"}, {"car", "obu", "CAR"}} {
		car = newUnit(t, u[0])
		car.enrol(fleet, u[1])
		car.launch([]string{"BCDIR_LISTEN=:4433", "BCDIR_FLEET_INTERFACE=wave0"}, "ip", "netns", "exec", k.names.Replace(u[2]))
	}
	eventually(t, "the first unit", func() bool { return car.status().Fleet.CurrentRSU == "north" })
	log, ended := filepath.Join(t.TempDir(), "route.jsonl"), make(chan outcome)
	go func() {
		ended <- call(t, car.with("trial", "--to", agent.CurrentRSU, "--direction", "both", "--size", "20KB", "--interval", "100ms", "--deadline", "500ms", "--duration", "8s", "--out", log)...)
	}()
	time.Sleep(2500 * time.Millisecond)
	k.ip("-n AIR link set rsuwave0 nomaster")
	time.Sleep(2 * time.Second)
	k.ip("-n AIR link set southwave0 master air")
	o, seen := <-ended, map[string]int{}
	for text := range strings.Lines(string(must(os.ReadFile(log)))) {
		if line := parse[trial.Line](t, text); line.Record != nil && line.OnTime {
			seen[line.Peer+" "+line.Direction]++
		} else if line.Record != nil && line.Outage {
			seen["outage"]++
		}
	}
	t.Log(seen)
	if o.status != 0 || slices.ContainsFunc([]string{"north up", "north down", "outage", "south up", "south down"}, func(key string) bool { return seen[key] < 5 }) {
		t.Errorf("%+v", o)
	}
}
