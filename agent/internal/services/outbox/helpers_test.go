package outbox

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent"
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

func content(size int, seed byte) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

// road is one emulated link, between a vehicle that has an outbox and roadside units that dial it.
type road struct {
	testing.TB
	link *emu.Link
	dir  string
	obu  *vehicle
	rsus map[string]*unit
}

// newRoad starts nothing. Syncs in its folder cost no time.
func newRoad(t testing.TB, profile string) *road {
	dir := t.TempDir()
	t.Cleanup(disk.Intercept(dir, func(*os.File) error { return nil }))
	return roadIn(t, profile, dir)
}

func roadIn(t testing.TB, profile, dir string) *road {
	r := &road{TB: t, link: must(emu.New(must(emu.Named(profile)))), dir: dir, rsus: map[string]*unit{}}
	r.obu = &vehicle{unit: unit{road: r, setup: agent.Config{Key: key(1)}}, box: Config{Dir: filepath.Join(dir, "outbox")}}
	for i, name := range []string{"rsu", "other"} {
		seed := byte(2 + i)
		r.rsus[name] = &unit{road: r, setup: agent.Config{Key: key(seed), Inbox: filepath.Join(dir, name), Peers: []agent.Peer{{Name: "obu", Key: public(1)}}}}
		r.obu.setup.Peers = append(r.obu.setup.Peers, agent.Peer{Name: name, Key: public(seed)})
	}
	t.Cleanup(r.close)
	return r
}

func (r *road) close() {
	r.obu.kill()
	for _, u := range r.rsus {
		u.kill()
	}
	_ = r.link.Close()
}

// start starts the vehicle and the first roadside unit.
func (r *road) start() (*vehicle, *unit) {
	r.obu.start()
	return r.obu, r.rsus["rsu"].start()
}

// air is all that the vehicle has sent.
func (r *road) air() int64 { return r.link.Stats(emu.Vehicle).Bytes }

func (r *road) until(what string, holds func() bool) {
	r.Helper()
	for start := time.Now(); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Since(start) > 3*time.Minute {
			listing, err := r.obu.List()
			r.Fatalf("gave up waiting for %s: %+v, %v", what, listing, err)
		}
	}
}

type unit struct {
	road  *road
	setup agent.Config
	agent *agent.Agent
}

func (u *unit) boot(side emu.Side) {
	if u.setup.Conn == nil {
		u.setup.Conn = u.road.link.Attach(side)
	}
	u.setup.MTU, u.setup.Rate, u.setup.Seed = 1500, 10e6, 1
	u.agent = must(agent.Start(u.setup))
}

func (u *unit) start() *unit {
	u.aim()
	u.boot(emu.Roadside)
	return u
}

// aim points the unit at the vehicle's present address.
func (u *unit) aim() {
	u.setup.Peers = []agent.Peer{{Name: "obu", Key: public(1), Address: u.road.obu.setup.Conn.LocalAddr().String(), Paths: u.setup.Peers[0].Paths}}
}

// kill says no goodbye, and saves nothing.
func (u *unit) kill() {
	if u.agent != nil {
		u.setup.Conn.Close()
		u.agent.Close()
		u.agent, u.setup.Conn = nil, nil
	}
}

// names lists a folder of the unit's inbox.
func (u *unit) names(folder string) []string { return names(filepath.Join(u.setup.Inbox, folder)) }

func names(dir string) (list []string) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		list = append(list, entry.Name())
	}
	return list
}

// holds checks that the inbox has just these files from the vehicle.
func (u *unit) holds(files map[string][]byte) {
	u.road.Helper()
	if got := u.names("obu"); len(got) != len(files) {
		u.road.Fatalf("the inbox has %v, and should have %d files", got, len(files))
	}
	for name, want := range files {
		if got, err := os.ReadFile(filepath.Join(u.setup.Inbox, "obu", name)); err != nil || !bytes.Equal(got, want) {
			u.road.Fatalf("%s has %d bytes, and is not the file of %d that was queued: %v", name, len(got), len(want), err)
		}
	}
}

// vehicle stands between its outbox and its agent, so that a test can play discovery and the air's tricks.
type vehicle struct {
	unit
	*Service
	box     Config
	current atomic.Pointer[string]
	// intercept, if set, is called in place of the agent's Send.
	intercept func(context.Context, agent.Message) (agent.Result, error)
}

type node struct {
	*agent.Agent
	vehicle *vehicle
}

func (n node) Send(ctx context.Context, m agent.Message) (agent.Result, error) {
	if n.vehicle.intercept != nil {
		return n.vehicle.intercept(ctx, m)
	}
	return n.Agent.Send(ctx, m)
}

func (n node) PeerStatus(name string) (agent.PeerStatus, bool) {
	if current := n.vehicle.current.Load(); current != nil && name == agent.CurrentRSU {
		name = *current
	}
	return n.Agent.PeerStatus(name)
}

func (n node) Status() agent.Status {
	status := n.Agent.Status()
	if current := n.vehicle.current.Load(); current != nil {
		status.Fleet = &agent.FleetStatus{CurrentRSU: *current}
	}
	return status
}

func (v *vehicle) start() *vehicle {
	v.boot(emu.Vehicle)
	settings := v.setup
	if v.current.Load() != nil {
		settings.Interface = "wlan0"
	}
	v.Service = Start(v.box, node{v.agent, v}, settings)
	for _, u := range v.road.rsus {
		if u.agent != nil {
			u.aim()
			check(v.road, u.agent.Reload(u.setup))
		}
	}
	return v
}

func (v *vehicle) kill() {
	if v.agent != nil {
		v.setup.Conn.Close()
		v.Close()
		v.unit.kill()
	}
}

func (v *vehicle) add(to, name string, data []byte) (File, error) {
	return v.Add(v.road.Context(), Request{To: to, Name: name}, bytes.NewReader(data), int64(len(data)))
}

func (v *vehicle) queue(to, name string, data []byte) File {
	v.road.Helper()
	f, err := v.add(to, name, data)
	check(v.road, err)
	return f
}

// file is the zero File once the file has left the outbox.
func (v *vehicle) file(f File) File {
	files := must(v.List()).Files
	if i := slices.IndexFunc(files, func(other File) bool { return other.ID == f.ID }); i >= 0 {
		return files[i]
	}
	return File{}
}

func (v *vehicle) delivers(f File) {
	v.road.Helper()
	v.road.until("the delivery of "+f.Name, func() bool { return v.file(f).ID == "" })
}

func (v *vehicle) reaches(f File, done int64) {
	v.road.Helper()
	v.road.until("progress", func() bool { return v.file(f).BytesDone >= done })
}

// settles waits until neither the outbox nor any inbox has anything left of a queued file.
func (r *road) settles() {
	r.Helper()
	r.until("the end of all traces", func() bool {
		return len(names(r.obu.box.Dir))+len(r.rsus["rsu"].names(".queued"))+len(r.rsus["other"].names(".queued")) == 0
	})
}
