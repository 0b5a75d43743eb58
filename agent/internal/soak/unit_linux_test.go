package soak

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/agent/internal/services/ota"
	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
	"github.com/bcdir/bcdir/agent/internal/services/outbox"
)

// machine is the board that a unit runs on, with its disk and its place on the road.
type machine interface {
	// dir is the root of its disk, which holds the folders named below.
	dir() string
	// boot starts the agent, which gives heard each object that comes on a topic.
	boot(heard func(topic string, body []byte)) node
	// shutDown stops the agent in good order.
	shutDown()
	// cutPower stops the agent with no warning, and loses what was not synced.
	cutPower(*rand.Rand)
	fillDisk(full bool)
	// removeFiles deletes files for good, as a program on the unit does once it has read them.
	removeFiles(remove func())
	// driveTo puts a vehicle in range of one roadside unit, or with nil of none.
	driveTo(rsu *unit)
	// scrap frees a machine whose agent has stopped.
	scrap()
}

// The folders of a machine's disk.
const (
	stateDir   = "state"
	inboxDir   = "inbox"
	outboxDir  = "outbox"
	updatesDir = "updates"
)

// dailyCap is for the vehicles that have a modem. It is high enough never to be reached.
const dailyCap = 200e6

// node is one run of an agent, as programs on its unit see it.
type node interface {
	// post returns once the object has its place in its topic's order. The caller must then call wait.
	post(ctx context.Context, m agent.Message, body []byte) (wait func() []agent.Delivery, err error)
	queue(ctx context.Context, q outbox.Request, body []byte) error
	queued() []outbox.File
	publish(ctx context.Context, m *release.Manifest, image []byte) error
	withdraw(ctx context.Context, id string) error
	update() ota.Status
	// status has the warnings of every service.
	status() agent.Status
}

// unit is a vehicle or a roadside unit, through all its runs.
type unit struct {
	machine
	name   string
	number int
	role   fleet.Role
	// old says that it runs the last release, which has no topics, outbox, paths or broadcast.
	old bool
	// depot, if not nil, is the roadside unit that this vehicle also reaches by a metered modem.
	depot *unit
	// passing says that it is met once, and takes no updates.
	passing bool

	running atomic.Pointer[node]
	// mounted is held while the disk is read, or is away.
	mounted sync.Mutex

	mu    sync.Mutex
	stops []time.Time // of this lap
}

// node is nil while the agent is not running.
func (u *unit) node() node {
	if n := u.running.Load(); n != nil {
		return *n
	}
	return nil
}

// stop notes when the agent ended, since what it knew of topics ended with it.
func (u *unit) stop(halt func()) {
	note := func() {
		u.mu.Lock()
		defer u.mu.Unlock()
		u.stops = append(u.stops, time.Now())
	}
	note()
	halt()
	note()
	u.running.Store(nil)
}

func (u *unit) stoppedBetween(from, until time.Time) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return slices.ContainsFunc(u.stops, func(at time.Time) bool { return !at.Before(from) && !at.After(until) })
}

func (u *unit) key() ed25519.PrivateKey { return keyOf(u.number) }

func (u *unit) public() ed25519.PublicKey { return u.key().Public().(ed25519.PublicKey) }

func (u *unit) enrolment() string {
	return must(fleet.Enrol(keyOf(-1), u.public(), u.role, u.name)).String()
}

// maker signs the updates.
var maker = release.Signer{Key: keyOf(-2)}

func keyOf(number int) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat(binary.BigEndian.AppendUint64(nil, uint64(number)), 4))
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
