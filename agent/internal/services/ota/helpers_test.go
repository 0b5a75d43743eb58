package ota

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
	"github.com/bcdir/bcdir/internal/disk"
	"github.com/bcdir/bcdir/radio/emu"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func key(seed byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
}

func public(seed byte) ed25519.PublicKey { return key(seed).Public().(ed25519.PublicKey) }

var maker = release.Signer{Key: key(200)}

func content(size int, seed byte) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

// packed is an update in a folder of its own.
type packed struct {
	*release.Manifest
	dir   string
	image []byte
}

func pack(t testing.TB, signer release.Signer, version uint64, image []byte, hardware ...string) packed {
	dir := t.TempDir()
	d := release.Description{Version: version, Hardware: hardware, FileName: "x.img"}
	return packed{must(release.Pack(dir, signer, d, bytes.NewReader(image))), dir, image}
}

// road is one emulated link, with RSUs on one side and vehicles on the other.
type road struct {
	testing.TB
	link           *emu.Link
	rsus, vehicles []agent.Peer
	multicast      bool
}

func newRoad(t testing.TB, vehicles int) *road {
	r := &road{TB: t, link: must(emu.New(must(emu.Named("clean"))))}
	t.Cleanup(func() { _ = r.link.Close() })
	for i := range vehicles {
		r.vehicles = append(r.vehicles, agent.Peer{Name: fmt.Sprint("obu", i), Key: public(byte(i))})
	}
	return r
}

// air is all that the RSUs have sent.
func (r *road) air() int64 { return r.link.Stats(emu.Roadside).Bytes }

// folder names a node's folder, in which syncs cost no time.
func (r *road) folder() string {
	dir := filepath.Join(r.TempDir(), "updates")
	r.Cleanup(disk.Intercept(dir, func(*os.File) error { return nil }))
	return dir
}

// node is an agent with its updater.
type node struct {
	*Service
	road   *road
	config Config
	// adjust may change the service or the node's config, before each start.
	adjust func(*Service, *agent.Config)
	seed   byte
	agent  *agent.Agent
	conn   *emu.Conn
	// own, if not nil, gives a vehicle losses of its own.
	own []emu.Phase
}

func (r *road) rsu(updates ...packed) *node {
	n := &node{road: r, config: Config{Dir: r.folder()}, seed: byte(100 + len(r.rsus))}
	n.start()
	r.rsus = append(r.rsus, agent.Peer{Name: fmt.Sprint("rsu", len(r.rsus)), Key: public(n.seed), Address: n.conn.LocalAddr().String()})
	n.publish(updates...)
	return n
}

// vehicle has yet to start.
func (r *road) vehicle(i int) *node {
	config := Config{Dir: r.folder(), Keys: []ed25519.PublicKey{maker.Public()}, Hardware: "obu-a"}
	return &node{road: r, config: config, seed: byte(i)}
}

func (n *node) start() *node {
	side, peers := emu.Vehicle, n.road.rsus
	if n.seed >= 100 {
		side, peers = emu.Roadside, n.road.vehicles
	}
	if n.own != nil {
		n.conn = must(n.road.link.AttachApart(side, n.own...))
	} else {
		n.conn = n.road.link.Attach(side)
	}
	config := agent.Config{Key: key(n.seed), Conn: n.conn, Peers: peers, MTU: 1500, Rate: 10e6, Seed: uint64(n.seed) + 1}
	if n.road.multicast {
		config.Multicast = n.conn.Multicast()
	}
	if n.Service = New(n.config, &config); n.adjust != nil {
		n.adjust(n.Service, &config)
	}
	n.agent = must(agent.Start(config))
	n.Start(n.agent)
	n.road.Cleanup(n.kill)
	return n
}

// kill says no goodbye, and saves nothing.
func (n *node) kill() {
	n.conn.Close()
	n.Close()
	n.agent.Close()
}

func (n *node) restart() {
	n.kill()
	n.start()
}

func (n *node) publish(updates ...packed) {
	n.road.Helper()
	for _, u := range updates {
		check(n.road, n.PublishDir(n.road.Context(), u.dir))
	}
}

func (n *node) until(what string, holds func(Status) bool) Status {
	n.road.Helper()
	for start := time.Now(); !holds(n.Status()); time.Sleep(10 * time.Millisecond) {
		if time.Since(start) > 3*time.Minute {
			n.road.Fatalf("gave up waiting for %s: %+v", what, n.Status())
		}
	}
	return n.Status()
}

func (n *node) reaches(state string, version uint64) Status {
	n.road.Helper()
	return n.until(state, func(s Status) bool { return s.State == state && s.Version == version })
}

func (n *node) holds(bytes int64) Status {
	n.road.Helper()
	return n.until("progress", func(s Status) bool { return s.BytesDone >= bytes })
}

func (n *node) refuses(words string) Status {
	n.road.Helper()
	return n.until(words, func(s Status) bool {
		return slices.ContainsFunc(s.Refusals, func(r Refusal) bool { return strings.Contains(r.Reason, words) })
	})
}

func (n *node) stages(u packed) {
	n.road.Helper()
	if got, err := os.ReadFile(n.reaches(stateStaged, u.Version).Path); !bytes.Equal(got, u.image) {
		n.road.Fatalf("the staged file has %d bytes, and is not the image: %v", len(got), err)
	}
}

func flipByte(t testing.TB, path string, offset int64) {
	data := must(os.ReadFile(path))
	data[offset] ^= 1
	check(t, os.WriteFile(path, data, 0o600))
}
