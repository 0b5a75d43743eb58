package main

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/ota"
	"github.com/bcdir/bcdir/agent/internal/syntax/pubkey"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
	"github.com/bcdir/bcdir/agent/update"
	"github.com/bcdir/bcdir/radio/emu"
)

// These measure real processes. They run only when UPDATE_SIZE gives an image's size.

// peakMemory returns the most that a process has had resident.
func peakMemory(pid int) string {
	var kib int64
	_, line, _ := strings.Cut(string(must(os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)))), "VmHWM:")
	must(fmt.Sscan(line, &kib))
	return units.RoundSize(kib << 10)
}

// randomUpdate packs an image, and returns its folder, key and SHA-256. All but
// its last 100 MB is one block repeated, which crosses the link once.
func randomUpdate(t *testing.T) (dir string, public ed25519.PublicKey, sum []byte) {
	if os.Getenv("UPDATE_SIZE") == "" {
		t.Skip("UPDATE_SIZE is not set")
	}
	public, key, _ := ed25519.GenerateKey(nil)
	dir, hash := t.TempDir(), sha256.New()
	size := must(units.ParseSize(os.Getenv("UPDATE_SIZE")))
	fresh, block := min(size, 100e6), randomBytes(16e6)
	repeats := make([]io.Reader, size/int64(len(block))+1)
	for i := range repeats {
		repeats[i] = bytes.NewReader(block)
	}
	image := io.MultiReader(io.LimitReader(io.MultiReader(repeats...), size-fresh), io.LimitReader(rand.NewChaCha8([32]byte{1}), fresh))
	if err := update.Pack(dir, key, 1, io.TeeReader(image, hash)); err != nil {
		t.Fatal(err)
	}
	return dir, public, hash.Sum(nil)
}

func TestMemoryForOneImage(t *testing.T) {
	dir, public, want := randomUpdate(t)
	rsu, obu := newUnit(t, "rsu"), newUnit(t, "obu")
	rsu.trust(obu)
	sender, _ := rsu.process("BCDIR_LINK_RATE=1Gbit/s")
	obu.trust(rsu, "--address", rsu.status().Listen)
	succeed(t, obu.with("ota", "trust", "--key", pubkey.Format(public))...)
	receiver, _ := obu.process()
	succeed(t, rsu.with("ota", "publish", dir)...)
	var status ota.Status
	for !isStaged(status) {
		time.Sleep(time.Second)
		status = obu.awaitUpdate("moving", func(s ota.Status) bool {
			return s.BytesDone > status.BytesDone || s.State == "verifying" || isStaged(s)
		})
	}
	staged, hash := must(os.Open(status.Path)), sha256.New()
	defer staged.Close()
	if must(io.Copy(hash, staged)); string(hash.Sum(nil)) != string(want) {
		t.Error("the staged file is not the image")
	}
	t.Logf("%d bytes: the RSU's peak was %s, and the vehicle's %s", status.BytesDone, peakMemory(sender), peakMemory(receiver))
}

func TestMemoryForFiftyVehicles(t *testing.T) {
	dir, release, _ := randomUpdate(t)
	link := must(emu.New(must(emu.Named("clean"))))
	defer link.Close()
	rsu, keys := newUnit(t, "rsu"), make([]ed25519.PrivateKey, 50)
	for i := range keys {
		var public ed25519.PublicKey
		public, keys[i], _ = ed25519.GenerateKey(nil)
		succeed(t, rsu.with("peer", "add", "--name", fmt.Sprint("obu", i), "--key", pubkey.Format(public))...)
	}
	pid, _ := rsu.process()
	succeed(t, rsu.with("ota", "publish", dir)...)
	relay := must(link.Relay("127.0.0.1:0", rsu.status().Listen))
	peers := []agent.Peer{{Name: "rsu", Key: must(pubkey.Parse(succeed(t, rsu.with("id")...))), Address: relay.Addr().String()}}
	for _, key := range keys {
		config := update.Config{Dir: filepath.Join(t.TempDir(), "updates"), Keys: []ed25519.PublicKey{release}}
		defer must(update.Start(agent.Config{Key: key, Listen: "127.0.0.1:0", Peers: peers}, config)).Close()
	}
	time.Sleep(time.Minute)
	var total int64
	for _, p := range rsu.awaitUpdate("reported", func(s ota.Status) bool { return len(s.Peers) == len(keys) }).Peers {
		if total += p.BytesDone; p.BytesDone == 0 {
			t.Errorf("%s got nothing", p.Name)
		}
	}
	t.Logf("the vehicles report %s in all, and the RSU's peak was %s", units.RoundSize(total), peakMemory(pid))
}
