package main

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/control"
	"github.com/bcdir/bcdir/agent/internal/syntax/pubkey"
	"github.com/bcdir/bcdir/radio/emu"
)

var (
	soak      = flag.Duration("soak", 0, "run TestSoakOnSockets for this long")
	soakPeers = flag.Int("peers", 64, "vehicles in TestSoakOnSockets")
)

// The real binary, as a roadside unit, exchanges 100 KB objects with vehicles
// through 9% burst loss, at about 7 Mbit/s each way however many there are.
func TestSoakOnSockets(t *testing.T) {
	if *soak == 0 {
		t.Skip("run with -soak 10m")
	}
	t.Setenv("CGO_ENABLED", "0") // as in the packages
	binary, rsu := filepath.Join(t.TempDir(), "bcdir"), newUnit(t, "rsu")
	if out, err := exec.Command("go", "build", "-ldflags=-s -w", "-o", binary, ".").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	if err := os.WriteFile(rsu.config, fmt.Appendf(must(os.ReadFile(rsu.config)), "\n[limits]\npeers = %d\n", *soakPeers), 0o600); err != nil {
		t.Fatal(err)
	}
	keys := make([]ed25519.PrivateKey, *soakPeers)
	for i := range keys {
		public, key, _ := ed25519.GenerateKey(nil)
		keys[i] = key
		succeed(t, rsu.with("peer", "add", "--name", fmt.Sprint("car", i), "--key", pubkey.Format(public))...)
	}
	process := exec.CommandContext(t.Context(), binary, rsu.with("run")...)
	if err := process.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = process.Wait() })
	link := must(emu.New(emu.Profile{RTT: 4 * time.Millisecond, Phases: []emu.Phase{{Rate: 12e6, Alpha: 0.03, Beta: 0.3}}}))
	defer link.Close()
	roadside := agent.Peer{Name: "rsu", Key: must(pubkey.Parse(succeed(t, rsu.with("id")...)))}
	listen := rsu.status().Listen

	ctx, cancel := context.WithTimeout(t.Context(), *soak)
	defer cancel()
	var vehicles sync.WaitGroup
	var sent, onTime atomic.Int64
	period, object := time.Duration(len(keys))*115*time.Millisecond, randomBytes(100_000)
	for i, key := range keys {
		name := fmt.Sprint("car", i)
		if i%256 == 0 { // a relay keeps no more clients than that
			roadside.Address = must(link.Relay("127.0.0.1:0", listen)).Addr().String()
		}
		car := must(agent.Start(agent.Config{Key: key, Listen: "127.0.0.1:0", Peers: []agent.Peer{roadside}}))
		defer car.Close()
		vehicles.Go(func() {
			time.Sleep(period * time.Duration(i) / time.Duration(len(keys)))
			for tick := time.Tick(period); ctx.Err() == nil; <-tick {
				vehicles.Go(func() {
					q := control.Request{To: name, Name: "tile", Deadline: "500ms"}
					if down, _ := control.Client(filepath.Join(rsu.dir, "agent.sock")).Send(t.Context(), q, bytes.NewReader(object), 100_000, func(control.Progress) {}); down.OnTime {
						onTime.Add(1)
						_, _ = car.Receive(t.Context())
					}
				})
				if up, _ := car.Send(t.Context(), agent.Message{To: "rsu", Name: "tile", Body: bytes.NewReader(object), Deadline: 500 * time.Millisecond}); up.OnTime {
					onTime.Add(1)
					_ = os.Remove(filepath.Join(rsu.dir, "inbox", name, up.Name))
				}
				sent.Add(2)
			}
		})
	}
	var files []int
	proc := fmt.Sprint("/proc/", process.Process.Pid)
	for quarter := 1; quarter <= 4; quarter++ {
		time.Sleep(*soak / 4)
		files = append(files, len(must(os.ReadDir(proc+"/fd"))))
		memory := regexp.MustCompile(`(VmHWM|VmRSS|Threads):.*`).FindAllString(string(must(os.ReadFile(proc+"/status"))), -1)
		t.Logf("after %v: %s, %d descriptors, %d of %d on time", *soak/4*time.Duration(quarter), strings.Fields(strings.Join(memory, " ")), files[quarter-1], onTime.Load(), sent.Load())
	}
	vehicles.Wait()
	t.Logf("the link's queues dropped %d packets", link.Stats(emu.Vehicle).Dropped+link.Stats(emu.Roadside).Dropped)
	connected := 0
	for _, p := range rsu.status().Peers {
		if p.Connected {
			connected++
		} else {
			t.Logf("%s is not connected, and %d of its objects arrived. %s", p.Name, p.Received, p.Error)
		}
	}
	// The target is 64 MB for 64 peers.
	var peakKiB, userTicks, systemTicks int64
	_, peak, _ := strings.Cut(string(must(os.ReadFile(proc+"/status"))), "VmHWM:")
	must(fmt.Sscan(peak, &peakKiB))
	must(fmt.Sscan(strings.Join(strings.Fields(string(must(os.ReadFile(proc + "/stat"))))[13:15], " "), &userTicks, &systemTicks))
	t.Logf("%d of %d on time, with a peak of %.1f MB, and %.1f ms of CPU for each", onTime.Load(), sent.Load(), float64(peakKiB<<10)/1e6, float64(10*(userTicks+systemTicks))/float64(sent.Load()))
	if peakKiB<<10 > int64(max(len(keys), 64))*1e6 {
		t.Error("that is over the target for memory")
	}
	// Among hundreds, each vehicle sends only once or twice, so the share is judged and not each one's objects.
	if onTime.Load() < sent.Load()*8/10 {
		t.Error("under 80% of the objects were on time")
	}
	if connected != len(keys) || files[3] > files[0]+10 {
		t.Errorf("%d peers are connected, and the descriptors went %v", connected, files)
	}
}
