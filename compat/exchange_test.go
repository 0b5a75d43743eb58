//go:build unix

package compat

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bcdir/bcdir/radio/emu"
)

// lossy loses enough for repair to be needed, and little enough for Reno to be quick.
var lossy = emu.Phase{Rate: 200e6, Loss: 0.01}

// twoParts is the size of an object that travels as two messages.
const twoParts = 1<<20 + 1

func schemes() (all []string) {
	for _, scheme := range []string{"bcdir", "paper", "fec-only", "dir-only", "fixed:20,2,4", "stream"} {
		for _, controller := range []string{"radio", "bbr2", "reno"} {
			all = append(all, scheme+"/"+controller)
		}
	}
	return all
}

// bothWays runs test with the release in each of two places, and today's build in the other.
func bothWays(t *testing.T, test func(t *testing.T, first, second build)) {
	eachBuiltRelease(t, func(t *testing.T, release build) {
		for _, pair := range [][2]build{{release, today(t)}, {today(t), release}} {
			t.Run(pair[0].name+" to "+pair[1].name, func(t *testing.T) {
				t.Parallel()
				test(t, pair[0], pair[1])
			})
		}
	})
}

// connect starts two nodes, of which the first dials. If roles are given, both
// are enrolled in them, and the second knows the first by its enrolment alone.
func connect(t *testing.T, first, second build, roles ...string) (dialler, listener *node) {
	site := t.TempDir()
	dialler, listener = newNode(t, first, first, site, "dialler"), newNode(t, second, second, site, "listener")
	if roles == nil {
		listener.run("peer add --name dialler --key " + dialler.run("id"))
	} else {
		first.run(t, site, "bcdir fleet init --dir fleet")
		dialler.enrol(first, roles[0])
		listener.enrol(first, roles[1])
	}
	listener.start("BCDIR_LINK_RATE=100Mbit/s")
	_, address := listener.relay(lossy)
	dialler.run("peer add --name listener --key " + listener.run("id") + " --address " + address)
	dialler.start("BCDIR_LINK_RATE=100Mbit/s")
	listener.await("status", "peers.0.connected=true")
	return dialler, listener
}

// eachTrust runs test on pinned nodes, and on enrolled ones.
func eachTrust(t *testing.T, test func(t *testing.T, dialler, listener *node)) {
	bothWays(t, func(t *testing.T, first, second build) {
		for name, roles := range map[string][]string{"pinned": nil, "enrolled": {"obu", "rsu"}} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				dialler, listener := connect(t, first, second, roles...)
				test(t, dialler, listener)
			})
		}
	})
}

// send sends an object, and checks the result and the file that lands.
func (n *node) send(to *node, scheme string, size int, flags string) {
	n.t.Helper()
	data := content(n.name+" "+scheme+" "+flags, size)
	save(n.t, data, n.site, "object")
	n.expect("send object --to "+to.name+" --scheme "+scheme+" "+flags, "delivered=true", "on_time=true", "name=object")
	landed := filepath.Join(n.site, to.name, "inbox", n.name, "object")
	if read(n.t, landed) != data {
		n.t.Errorf("%d bytes from %s by %s %s arrived changed", size, n.agent.name, scheme, flags)
	}
	check(n.t, os.Remove(landed))
}

func TestExchangeObjects(t *testing.T) {
	t.Parallel()
	eachTrust(t, func(t *testing.T, dialler, listener *node) {
		// Trust plays no part after the handshake, so only pinned nodes send every size.
		sizes := []int{300}
		if strings.HasSuffix(t.Name(), "pinned") {
			sizes = []int{0, 300, twoParts}
		}
		for _, scheme := range schemes() {
			for _, flags := range []string{"", "--deadline 1m"} {
				for _, size := range sizes {
					dialler.send(listener, scheme, size, flags)
				}
				listener.send(dialler, scheme, 30_000, flags)
			}
		}
		dialler.expect("trial --to listener --direction both --count 2 --interval 100ms --deadline 1m", "on_time=2")
		for _, n := range []*node{dialler, listener} {
			n.expect("status", "peers.0.malformed=0")
		}
	})
}

func TestExchangeQueuedFiles(t *testing.T) {
	t.Parallel()
	eachBuiltRelease(t, func(t *testing.T, release build) {
		sender, receiver := connect(t, today(t), release)
		sizes := []int{0, twoParts} // they go in order, so both have gone once no bytes wait
		for _, size := range sizes {
			save(t, content("queued", size), sender.site, fmt.Sprint(size))
			sender.run(fmt.Sprint("send --queue --to listener ", size))
		}
		sender.await("outbox list", "bytes=0")
		for _, size := range sizes {
			if read(t, sender.site, receiver.name, "inbox", sender.name, fmt.Sprint(size)) != content("queued", size) {
				t.Errorf("a queued file of %d bytes arrived changed", size)
			}
		}
	})
}

// An update travels by its source's scheme, so the source starts again for each.
func TestExchangeUpdates(t *testing.T) {
	t.Parallel()
	eachTrust(t, func(t *testing.T, source, unit *node) {
		unit.run("ota trust --key " + source.cli.run(t, source.site, "bcdir ota keygen --out release.key"))
		for i, scheme := range schemes() {
			source.stop()
			source.start("BCDIR_SCHEME="+scheme, "BCDIR_LINK_RATE=100Mbit/s")
			image, version := content(scheme, 2*piece+1), fmt.Sprint(i+1)
			save(t, image, source.site, "root.img")
			source.cli.run(t, source.site, "bcdir ota pack --key release.key root.img --version "+version+" --out "+version)
			source.run("ota publish " + version)
			if staged := unit.await("ota status", "state=staged", "version="+version); read(t, staged.text("path")) != image {
				t.Errorf("the image that came by %s is changed", scheme)
			}
			source.await("ota status", "peers.0.state=staged", "peers.0.version="+version)
			source.run("ota withdraw " + version)
		}
	})
}

func TestExchangeRevocations(t *testing.T) {
	t.Parallel()
	bothWays(t, func(t *testing.T, first, second build) {
		// Here the roadside unit dials, so the vehicle is the one that judges an enrolment.
		rsu, obu := connect(t, first, second, "rsu", "obu")
		for i, n := range []*node{rsu, obu} {
			stolen := newNode(t, n.cli, n.agent, n.site, fmt.Sprint("stolen", i))
			stolen.enrol(n.cli, "obu")
			n.cli.run(t, n.site, "bcdir fleet revoke --dir fleet "+stolen.name)
			n.run("fleet load fleet/revocations")
			rsu.await("status", fmt.Sprint("fleet.revocations=", i+1))
			obu.await("status", fmt.Sprint("fleet.revocations=", i+1))
		}
	})
}

func TestExchangeWithAnOldCLI(t *testing.T) {
	t.Parallel()
	eachBuiltRelease(t, func(t *testing.T, release build) {
		printed := slices.DeleteFunc(listed(t, release), func(name string) bool { return !strings.HasPrefix(name, "json bcdir ") })
		for _, name := range gone(printed, tour(t, release, today(t))) {
			t.Errorf("with today's agent, this has gone: %s", name)
		}
	})
}
