package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent"
)

// track is a car and a roadside unit, each in a network namespace, joined by a
// bridge in a third. In commands, CAR, RSU and AIR stand for the namespaces.
type track struct {
	t     *testing.T
	names *strings.Replacer
}

func newTrack(t *testing.T, serial int) *track {
	prefix := fmt.Sprintf("bcdir-%d-%d-", os.Getpid(), serial)
	k := &track{t, strings.NewReplacer("CAR", prefix+"car", "RSU", prefix+"rsu", "AIR", prefix+"air")}
	for _, space := range []string{"CAR", "RSU", "AIR"} {
		k.ip("netns add " + space)
		t.Cleanup(func() { k.ip("netns delete " + space) })
	}
	k.ip("-n AIR link add air up type bridge mcast_snooping 0")
	k.plug("RSU", "wave0", 1)
	k.plug("CAR", "wave0", 2)
	return k
}

func (k *track) ip(commands ...string) {
	for _, command := range commands {
		if out, err := exec.Command("ip", strings.Fields(k.names.Replace(command))...).CombinedOutput(); err != nil {
			k.t.Fatalf("ip %s: %v: %s", command, err, out)
		}
	}
}

// plug gives a namespace an interface on the bridge, with the addresses fe80::HOST and 10.9.0.HOST.
func (k *track) plug(space, device string, host int) {
	port := strings.ToLower(space) + device
	k.ip(fmt.Sprintf("-n AIR link add %s up master air type veth peer %s netns %s", port, device, space),
		fmt.Sprintf("-n %s link set %s address 02:00:00:00:00:%02d addrgenmode none up", space, device, host),
		fmt.Sprintf("-n %s address add fe80::%d/64 dev %s nodad", space, host, device),
		fmt.Sprintf("-n %s address add 10.9.0.%d/24 dev %s", space, host, device))
}

func (k *track) replug(space string, host int) {
	k.ip("-n " + space + " link delete wave0")
	time.Sleep(300 * time.Millisecond)
	k.plug(space, "wave0", host)
}

func TestNetworkChangesInNamespaces(t *testing.T) {
	if !*namespaces {
		t.Skip("run with -namespaces")
	}
	const ipv4, linkLocal, discovered = "10.9.0.1:4433", "[fe80::1%wave0]:4433", ""
	commands := func(list ...string) func(*track) { return func(k *track) { k.ip(list...) } }
	silentMTU := commands("-n AIR link set rsuwave0 mtu 1300", "-n AIR link set carwave0 mtu 1300")
	for i, c := range []struct {
		name, address string
		environ       []string // of the roadside unit
		change        func(*track)
	}{
		{"the MTU falls", ipv4, nil, commands("-n CAR link set wave0 mtu 1300", "-n RSU link set wave0 mtu 1300")},
		{"the MTU falls below the configured one", linkLocal, []string{"BCDIR_LINK_MTU=1500"}, commands("-n RSU link set wave0 mtu 1300")},
		{"the MTU falls on the way", discovered, nil, silentMTU},
		{"the car's interface is made again", discovered, nil, func(k *track) { k.replug("CAR", 2) }},
		{"the unit's interface is made again", discovered, nil, func(k *track) { k.replug("RSU", 1) }},
		{"both are made again", linkLocal, nil, func(k *track) { k.replug("RSU", 1); k.replug("CAR", 2) }},
		{"the interface that it listens on is made again", linkLocal, []string{"BCDIR_LISTEN=" + linkLocal}, func(k *track) { k.replug("RSU", 1) }},
		{"the car's address changes", discovered, nil, commands("-n CAR address add fe80::7/64 dev wave0 nodad", "-n CAR address delete fe80::2/64 dev wave0")},
		{"the unit's address changes", discovered, nil, commands("-n RSU address add fe80::7/64 dev wave0 nodad", "-n RSU address delete fe80::1/64 dev wave0")},
		{"the interface goes down and up", discovered, nil, commands("-n CAR link set wave0 down", "-n CAR link set wave0 up", "-n CAR address add fe80::2/64 dev wave0 nodad")},
		{"the unit's route moves to another interface", ipv4, nil, func(k *track) {
			k.ip("-n AIR link set rsuwave0 nomaster", "-n RSU route delete 10.9.0.0/24 dev wave0")
			k.plug("RSU", "wave1", 1)
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			k, fleet, rsu, car := newTrack(t, i), newFleet(t), newUnit(t, "rsu"), newUnit(t, "car")
			rsu.enrol(fleet, "rsu")
			car.enrol(fleet, "obu")
			environ, to := []string{"BCDIR_LISTEN=:4433"}, "rsu"
			if c.address == discovered {
				environ, to = append(environ, "BCDIR_FLEET_INTERFACE=wave0"), agent.CurrentRSU
			} else {
				config := strings.Replace(string(must(os.ReadFile(car.config))), "127.0.0.1:0", ":4433", 1)
				if err := os.WriteFile(car.config, []byte(config), 0o644); err != nil {
					t.Fatal(err)
				}
				car.trust(rsu, "--address", c.address)
			}
			rsu.launch(append(environ, c.environ...), "ip", "netns", "exec", k.names.Replace("RSU"))
			car.launch(environ, "ip", "netns", "exec", k.names.Replace("CAR"))
			tile := writeFile(t, "tile", randomBytes(200_000))
			exchange := func() {
				for _, args := range [][]string{car.with("send", "--to", to, "--deadline", "10s", tile), rsu.with("send", "--to", "car", "--deadline", "10s", tile)} {
					if o := call(t, args...); o.status != 0 {
						t.Fatalf("%+v\nthe car:\n%s\nthe unit:\n%s", o, &car.log, &rsu.log)
					}
				}
			}
			for range 4 { // until the packets have grown
				exchange()
			}
			c.change(k)
			began := time.Now()
			exchange()
			t.Logf("an object had gone each way after %v", time.Since(began).Round(time.Millisecond))
			eventually(t, "the warnings to end", func() bool { return len(car.status().Warnings)+len(rsu.status().Warnings) == 0 })
		})
	}
}

// The data folders are directly under a mount point that fstab does not name, so
// only the record beside the key tells that the partition is missing.
func TestALateMountInNamespaces(t *testing.T) {
	if !*namespaces {
		t.Skip("run with -namespaces")
	}
	data, partition := t.TempDir(), t.TempDir()
	rsu, car := newUnit(t, "rsu"), newUnit(t, "car")
	rsu.trust(car)
	rsu.start()
	car.trust(rsu, "--address", rsu.status().Listen)
	process := car.launch([]string{"BCDIR_STATE_DIR=" + data + "/state", "BCDIR_INBOX=" + data + "/inbox"},
		"unshare", "--mount", "sh", "-c", `mount --bind "$0" "$1" && shift && exec "$@"`, partition, data)
	inside := func(args ...string) {
		if out, err := exec.Command("nsenter", append([]string{"--mount", "--target", fmt.Sprint(process.Pid)}, args...)...).CombinedOutput(); err != nil {
			t.Fatalf("%v: %v: %s", args, err, out)
		}
	}
	succeed(t, rsu.with("send", "--to", "car", "--name", "before", "-")...)
	inside("umount", "--lazy", data)
	o := call(t, rsu.with("send", "--to", "car", "-")...)
	if doctor := call(t, car.with("doctor")...); !strings.Contains(o.stderr, "not mounted") || !strings.Contains(doctor.stdout, "not mounted") || len(must(os.ReadDir(data))) > 0 {
		t.Errorf("send gave %+v, and doctor %+v", o, doctor)
	}
	inside("mount", "--bind", partition, data)
	succeed(t, rsu.with("send", "--to", "car", "--name", "after", "-")...)
	eventually(t, "the warnings to end", func() bool { return len(car.status().Warnings) == 0 })
	if got := must(filepath.Glob(partition + "/inbox/rsu/*")); len(got) != 2 {
		t.Errorf("the partition holds %v", got)
	}
}
