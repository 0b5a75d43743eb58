package main

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/control"
	"github.com/bcdir/bcdir/agent/internal/services/ota"
)

// multicastSymbols matches what is broadcast, but not the announcements, which are short.
const multicastSymbols = "ip6 daddr ff02::114 udp length > 100"

// convoy is an enrolled agent in each of a bridge's namespaces.
type convoy struct {
	*bridge
	rsu      *unit
	vehicles []*unit
	pids     map[*unit]int
}

// lineup says how a convoy's agents differ from the usual.
type lineup struct {
	program, firstProgram string // of all, and of the first vehicle; the default is the test binary
	unicast               bool   // the vehicles dial an address, and so do not listen for multicast
}

func newConvoy(b *bridge, l lineup) *convoy {
	c, fleet := &convoy{bridge: b, rsu: newUnit(b.t, "rsu"), pids: map[*unit]int{}}, newFleet(b.t)
	environ := []string{"BCDIR_LISTEN=:4433", "BCDIR_FLEET_INTERFACE=wave0"}
	b.t.Cleanup(func() {
		for _, u := range append(c.vehicles, c.rsu) {
			if b.t.Failed() {
				b.t.Logf("%s:\n%s", u.name, &u.log)
			}
		}
	})
	c.rsu.program = l.program
	c.rsu.enrol(fleet, "rsu")
	c.pids[c.rsu] = c.rsu.launch(environ, b.inside("RSU")...).Pid
	for i, space := range b.cars {
		v := newUnit(b.t, fmt.Sprint("car", i))
		if v.program = l.program; i == 0 && l.firstProgram != "" {
			v.program = l.firstProgram
		}
		if v.enrol(fleet, "obu"); l.unicast {
			config := strings.Replace(string(must(os.ReadFile(v.config))), "127.0.0.1:0", ":4433", 1)
			if err := os.WriteFile(v.config, []byte(config), 0o600); err != nil {
				b.t.Fatal(err)
			}
			v.trust(c.rsu, "--address", "[fe80::1%wave0]:4433")
			environ = environ[:1]
		}
		c.vehicles = append(c.vehicles, v)
		c.pids[v] = v.launch(environ, b.inside(space)...).Pid
	}
	eventually(b.t, "every vehicle to connect", func() bool {
		return len(slices.DeleteFunc(c.rsu.status().Peers, func(p agent.PeerStatus) bool { return !p.Connected })) == len(b.cars)
	})
	time.Sleep(time.Second) // for the handshakes' last packets
	return c
}

// update publishes an image, and waits until every vehicle has staged it. A convoy can do that once.
func (c *convoy) update(size int) expense {
	image := randomBytes(size)
	dir, public := packUpdate(c.t, writeFile(c.t, "root.img", image))
	for _, v := range c.vehicles {
		succeed(c.t, v.with("ota", "trust", "--key", public)...)
	}
	before, began := c.traffic(), time.Now()
	succeed(c.t, c.rsu.with("ota", "publish", dir)...)
	var paths []string
	for _, v := range c.vehicles {
		var now ota.Status
		for !isStaged(now) {
			now = v.awaitUpdate("moving", func(s ota.Status) bool { return s.BytesDone > now.BytesDone || isStaged(s) })
		}
		paths = append(paths, now.Path)
	}
	spent := c.expenseSince(before, ipv6Headers, size, time.Since(began).Seconds())
	for _, path := range paths {
		if !bytes.Equal(must(os.ReadFile(path)), image) {
			c.t.Errorf("%s is not the image", path)
		}
	}
	return spent
}

// sendTiles sends 100 KB to @all count times, each when the last has ended and an interval has passed.
// It returns how many of the deliveries were on time, and the cost of one tile.
func (c *convoy) sendTiles(count int, deadline, interval time.Duration) (onTime int, each expense) {
	content := randomBytes(100_000)
	file, before, busy := writeFile(c.t, "tile", content), c.traffic(), time.Duration(0)
	for i := range count {
		name, began := fmt.Sprint("tile", i), time.Now()
		o := call(c.t, c.rsu.with("send", "--to", agent.All, "--deadline", deadline.String(), "--name", name, "--json", file)...)
		busy += time.Since(began)
		for _, p := range parse[control.Result](c.t, o.stdout).Peers {
			v := c.vehicles[slices.IndexFunc(c.vehicles, func(v *unit) bool { return v.name == p.To })]
			switch {
			case p.OnTime && bytes.Equal(v.received(c.rsu, p.Name), content):
				onTime++
			case p.OnTime:
				c.t.Errorf("%s arrived changed at %s", name, p.To)
			default:
				c.t.Logf("%s at %s: %s", name, p.To, fateAt(p, name))
			}
		}
		time.Sleep(interval - time.Since(began))
	}
	each = c.expenseSince(before, ipv6Headers, count*len(content), busy.Seconds()/float64(count))
	each.feedback /= float64(count)
	return onTime, each
}

// overheard is how many bytes the agent has taken from multicast.
func (u *unit) overheard() int {
	if b := u.status().Broadcast; b != nil {
		return int(b.BytesReceived)
	}
	return 0
}

// The limits leave room for a busy machine. Unicast would send over 9 times the bytes. lab/bridge.sh measures the targets.
func TestOneBroadcastServesEightVehiclesInNamespaces(t *testing.T) {
	if !*namespaces {
		t.Skip("run with -namespaces")
	}
	const size, tiles = 2_000_000, 5
	c := newConvoy(newBridge(t, 8, true), lineup{})
	spent := c.update(size)
	if t.Log("the update:", spent); spent.sent > 2 {
		t.Error("that is too much")
	}
	for _, v := range c.vehicles {
		if got := v.overheard(); got < size/2 {
			t.Errorf("%s took only %d bytes from multicast", v.name, got)
		}
	}
	onTime, spent := c.sendTiles(tiles, 5*time.Second, 0)
	if t.Log("a tile:", spent); onTime != tiles*len(c.cars) || spent.sent > 3 {
		t.Errorf("%d tiles arrived", onTime)
	}

	c.drop(c.cars[0], multicastSymbols)
	onTime, spent = c.sendTiles(tiles, 5*time.Second, 0)
	if t.Log("a tile, when one vehicle hears no multicast:", spent); onTime != tiles*len(c.cars) || spent.sent > 4.5 {
		t.Errorf("%d tiles arrived", onTime)
	}
}
