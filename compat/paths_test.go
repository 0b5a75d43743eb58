//go:build unix

package compat

import (
	"strconv"
	"strings"
	"testing"
	"time"
)

// A release from before paths keeps one connection for each peer, so a second would displace the first for ever.
func TestExchangeByTwoPaths(t *testing.T) {
	t.Parallel()
	eachBuiltRelease(t, func(t *testing.T, release build) {
		for _, second := range []string{"--address", "--metered"} {
			t.Run(second, func(t *testing.T) {
				t.Parallel()
				site := t.TempDir()
				dialler, listener := newNode(t, today(t), today(t), site, "dialler"), newNode(t, release, release, site, "listener")
				listener.run("peer add --name dialler --key " + dialler.run("id"))
				listener.start()
				_, one := listener.relay(lossy)
				_, other := listener.relay(lossy)
				dialler.run("peer add --name listener --key " + listener.run("id") + " --address " + one + " " + second + " " + other)
				dialler.start()
				if dialler.await("status", "peers.0.connected=true"); second == "--metered" {
					dialler.await("status", "peers.0.paths.0.connected=true")
				}
				bonds := listener.expect("status")["peers.0.paths.0.address"] != nil

				// A connection that is replaced starts its count again.
				received := 0
				for range 6 {
					dialler.send(listener, "bcdir", 100_000, "--deadline 1m")
					listener.send(dialler, "bcdir", 30_000, "")
					time.Sleep(500 * time.Millisecond)
					now := must(strconv.Atoi(listener.expect("status", "warnings=[]", "peers.0.malformed=0").text("peers.0.bytes_received")))
					if now < received+100_000 {
						t.Fatalf("the count of bytes went from %d to %d", received, now)
					}
					received = now
				}
				status := dialler.expect("status", "warnings=[]")
				first, next := status.text("peers.0.paths.0.connected") == "true", status.text("peers.0.paths.1.connected") == "true"
				reason := status.text("peers.0.paths.0.error") + status.text("peers.0.paths.1.error")
				if !bonds && (first == next || second == "--metered" && next || !strings.Contains(reason, "only one path")) {
					t.Errorf("the paths are %q", status.all())
				}
			})
		}
	})
}
