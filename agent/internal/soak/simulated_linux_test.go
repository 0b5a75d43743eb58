package soak

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"flag"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/agent/internal/services/ota"
	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
	"github.com/bcdir/bcdir/agent/internal/services/outbox"
	"github.com/bcdir/bcdir/internal/disk/disktest"
	"github.com/bcdir/bcdir/internal/variant"
	"github.com/bcdir/bcdir/radio/emu"
)

var verbose = flag.Bool("agents-log", false, "print what the agents log")

// road is one radio channel with 9% burst loss, and a cellular network, in virtual time.
type road struct {
	t               *testing.T
	radio, cellular *emu.Link
	onRadio         sync.Map // each *simulated, by its netip.AddrPort there
}

func newRoad(t *testing.T) *road {
	r := &road{
		t:        t,
		radio:    must(emu.New(emu.Profile{RTT: 4 * time.Millisecond, Seed: *seed, Phases: []emu.Phase{{Rate: 10e6, Alpha: 0.03, Beta: 0.3}}})),
		cellular: must(emu.New(emu.Profile{RTT: 60 * time.Millisecond, Seed: *seed, Phases: []emu.Phase{{Rate: 5e6, Loss: 0.003}}})),
	}
	t.Cleanup(func() { _ = errors.Join(r.radio.Close(), r.cellular.Close()) })
	return r
}

// simulated is a machine in the test's own process.
type simulated struct {
	road  *road
	unit  *unit
	host  *emu.Host
	flash *disktest.Flash
	wear  wear
	// near is the roadside unit that a vehicle is in range of, and visitors counts the vehicles in range of a roadside unit.
	near     atomic.Pointer[simulated]
	visitors atomic.Int32
	// skew is how far the wall clock is wrong, in seconds.
	skew atomic.Int64
	run  *embedded
}

func (r *road) build(u *unit) machine {
	m := &simulated{road: r, unit: u, host: emu.Join(map[fleet.Role]emu.Side{fleet.OBU: emu.Vehicle, fleet.RSU: emu.Roadside}[u.role], r.radio, r.cellular)}
	m.flash = disktest.NewFlash(r.t, m.wear.add)
	r.onRadio.Store(addrPort(m.host.Addr(0)), m)
	return m
}

func addrPort(a net.Addr) netip.AddrPort { return a.(*net.UDPAddr).AddrPort() }

func (m *simulated) scrap() {
	m.road.onRadio.Delete(addrPort(m.host.Addr(0)))
	_ = m.host.Close() // it never fails
	m.flash.Close()
}

func (m *simulated) dir() string               { return m.flash.Dir }
func (m *simulated) fillDisk(full bool)        { m.flash.Fill(full) }
func (m *simulated) removeFiles(remove func()) { m.flash.Atomically(remove) }

func (m *simulated) driveTo(rsu *unit) {
	var next *simulated
	if rsu != nil {
		next = rsu.machine.(*simulated)
		next.visitors.Add(1)
	}
	if last := m.near.Swap(next); last != nil {
		last.visitors.Add(-1)
	}
}

// reaches reports whether a packet can pass between this machine and an address.
func (m *simulated) reaches(address net.Addr) bool {
	if m.flash.Off() {
		return false
	} else if addrPort(address).Addr().IsMulticast() {
		return m.visitors.Load() > 0
	}
	found, onRadio := m.road.onRadio.Load(addrPort(address))
	other, _ := found.(*simulated)
	return !onRadio || m.near.Load() == other || other.near.Load() == m
}

// antenna is a machine's socket, which drops the packets of units that are out of range.
type antenna struct {
	net.PacketConn
	machine *simulated
	// lasting says that the socket outlasts the agent, so that the unit keeps its address.
	lasting bool
}

func (a antenna) WriteTo(packet []byte, to net.Addr) (int, error) {
	if !a.machine.reaches(to) {
		return len(packet), nil
	}
	return a.PacketConn.WriteTo(packet, to)
}

func (a antenna) ReadFrom(packet []byte) (int, net.Addr, error) {
	for {
		if n, from, err := a.PacketConn.ReadFrom(packet); err != nil || a.machine.reaches(from) {
			return n, from, err
		}
	}
}

func (a antenna) Close() error {
	if a.lasting {
		return nil
	}
	return a.PacketConn.Close()
}

// boot wires the services together as bcdir run does.
func (m *simulated) boot(heard func(topic string, body []byte)) node {
	// What came while the unit was off was never received.
	_ = m.host.SetReadDeadline(time.Now().Add(time.Microsecond))
	for err := error(nil); err == nil; {
		_, _, err = m.host.ReadFrom(nil)
	}
	_ = m.host.SetReadDeadline(time.Time{})

	u, calendar := m.unit, func() time.Time { return time.Unix(time.Now().Unix()+m.skew.Load(), 0) }
	config := agent.Config{
		Key: u.key(), Enrolment: u.enrolment(), Interface: "wave0", MTU: 1500, Rate: 10e6, Seed: *seed<<16 + uint64(u.number),
		Conn:      variant.Socket{PacketConn: antenna{m.host, m, true}, Variant: variant.Variant{Calendar: calendar}},
		Multicast: antenna{m.host.Multicast(), m, false},
		StateDir:  filepath.Join(m.dir(), stateDir), Inbox: filepath.Join(m.dir(), inboxDir),
	}
	if *verbose {
		log := zerolog.New(os.Stderr).Hook(zerolog.HookFunc(func(e *zerolog.Event, _ zerolog.Level, _ string) {
			e.Str("at", time.Now().Format("15:04:05.000"))
		})).With().Str("unit", u.name).Logger()
		config.Log = &log
	}
	if u.depot != nil {
		modem := agent.Path{Address: u.depot.machine.(*simulated).host.Addr(1).String(), Metered: true}
		config.Peers, config.Metered.Daily = []agent.Peer{{Name: u.depot.name, Key: u.depot.public(), Paths: []agent.Path{modem}}}, dailyCap
	}
	updates := ota.Config{Dir: filepath.Join(m.dir(), updatesDir)}
	if u.role == fleet.OBU && !u.passing {
		updates.Keys = []ed25519.PublicKey{maker.Public()}
	}
	run := &embedded{updates: ota.New(updates, &config)}
	run.agent = must(agent.Start(config))
	run.updates.Start(run.agent)
	run.box = outbox.Start(outbox.Config{Dir: filepath.Join(m.dir(), outboxDir)}, run.agent, config)
	follower := must(run.agent.Follow("#"))
	run.following.Go(func() {
		for a, err := follower.Receive(context.Background()); err == nil; a, err = follower.Receive(context.Background()) {
			heard(a.Topic, a.Data)
		}
	})
	m.run = run
	return run
}

func (m *simulated) shutDown() {
	_ = m.run.agent.Close() // it cannot save on a disk that is full or off
	m.run.updates.Close()
	m.run.box.Close()
	m.run.following.Wait()
	m.run.calls.Lock()
	m.run.closed = true
	m.run.calls.Unlock()
}

// cutPower aims at one of the next syncs. Writing takes no virtual time, so a cut at a random moment would never fall within it.
func (m *simulated) cutPower(r *rand.Rand) {
	m.flash.CutAt(1 + r.IntN(16))
	for end := time.Now().Add(2 * time.Second); !m.flash.Off() && time.Now().Before(end); {
		time.Sleep(10 * time.Millisecond)
	}
	m.flash.CutAt(0)
	m.shutDown()
	m.unit.mounted.Lock()
	defer m.unit.mounted.Unlock()
	m.flash.Restore()
}

// clockJump sets the wall clock to 1970, to 2037 or a day off, and later sets it right.
var clockJump = fault{clockJumps, func(_ *drive, u *unit, r *rand.Rand) {
	const day = 24 * 60 * 60
	skew, now := &u.machine.(*simulated).skew, time.Now().Unix()
	skew.Store(pick(r, []int64{-now, time.Date(2037, 1, 1, 0, 0, 0, 0, time.UTC).Unix() - now, day, -day}))
	time.Sleep(between(r, 3*time.Second, 10*time.Second))
	skew.Store(0)
}}

// embedded is a node in the test's own process.
type embedded struct {
	agent     *agent.Agent
	updates   *ota.Service
	box       *outbox.Service
	following sync.WaitGroup
	// A call writes to the disk on its caller's goroutine, and none may outlast the run as none outlasts a process.
	calls  sync.RWMutex
	closed bool
}

func (e *embedded) call(f func() error) error {
	e.calls.RLock()
	defer e.calls.RUnlock()
	if e.closed {
		return agent.ErrClosed
	}
	return f()
}

func (e *embedded) post(ctx context.Context, m agent.Message, body []byte) (func() []agent.Delivery, error) {
	m.Body = bytes.NewReader(body)
	deliveries, err := e.agent.Post(ctx, m)
	return func() (all []agent.Delivery) {
		for d := range deliveries {
			all = append(all, d)
		}
		return all
	}, err
}

func (e *embedded) queue(ctx context.Context, q outbox.Request, body []byte) error {
	return e.call(func() error {
		_, err := e.box.Add(ctx, q, bytes.NewReader(body), int64(len(body)))
		return err
	})
}

func (e *embedded) publish(ctx context.Context, m *release.Manifest, image []byte) error {
	return e.call(func() error {
		_, err := e.updates.Publish(ctx, m, bytes.NewReader(image))
		return err
	})
}

func (e *embedded) withdraw(ctx context.Context, id string) error {
	_, err := e.updates.Withdraw(ctx, id)
	return err
}

func (e *embedded) queued() []outbox.File { return must(e.box.List()).Files }
func (e *embedded) update() ota.Status    { return e.updates.Status() }

func (e *embedded) status() agent.Status {
	s := e.agent.Status()
	if err := errors.Join(e.updates.Fault(), e.box.Fault()); err != nil {
		s.Warnings = append(s.Warnings, err.Error())
	}
	return s
}
