package soak

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/agent/internal/services/ota"
	"github.com/bcdir/bcdir/agent/internal/services/outbox"
	"github.com/bcdir/bcdir/internal/disk"
	"github.com/bcdir/bcdir/radio/emu"
)

// yard is units on one clean link, with no faults, whose syncs are counted and take no time.
type yard struct {
	t     *testing.T
	link  *emu.Link
	dir   string
	syncs atomic.Int64
	units int
}

func newYard(t *testing.T) *yard {
	y := &yard{t: t, dir: t.TempDir(), link: must(emu.New(emu.Profile{RTT: 4 * time.Millisecond, Queue: 1000, Phases: []emu.Phase{{Rate: 27e6}}}))}
	t.Cleanup(disk.Intercept(y.dir, func(*os.File) error { y.syncs.Add(1); return nil }))
	t.Cleanup(func() { _ = y.link.Close() })
	return y
}

// station is a unit in a yard.
type station struct {
	*agent.Agent
	config  agent.Config
	updates *ota.Service
	box     *outbox.Service
	asPeer  agent.Peer
}

// roadside starts a roadside unit that has every service, and room for so many peers.
func (y *yard) roadside(peers int) *station {
	return y.start("rsu", fleet.RSU, true, agent.Config{Conn: y.link.Attach(emu.Roadside), Limits: agent.Limits{Peers: peers}})
}

// vehicle starts one that dials rsu. Without a disk it has no services.
func (y *yard) vehicle(name string, rsu *station, hasDisk bool) *station {
	return y.start(name, fleet.OBU, hasDisk, agent.Config{Conn: y.link.Attach(emu.Vehicle), Peers: []agent.Peer{rsu.asPeer}})
}

func (y *yard) start(name string, role fleet.Role, hasDisk bool, config agent.Config) *station {
	y.units++
	u, dir := &unit{name: name, number: y.units, role: role}, filepath.Join(y.dir, name)
	config.Key, config.Enrolment, config.MTU, config.Rate = u.key(), u.enrolment(), 1500, 27e6
	s := &station{asPeer: agent.Peer{Name: name, Key: u.public(), Address: config.Conn.LocalAddr().String()}}
	if hasDisk {
		check(y.t, os.Mkdir(dir, 0o700))
		config.Inbox = filepath.Join(dir, inboxDir)
		updates := ota.Config{Dir: filepath.Join(dir, updatesDir)}
		if role == fleet.OBU {
			updates.Keys = []ed25519.PublicKey{maker.Public()}
		}
		s.updates = ota.New(updates, &config)
	}
	s.Agent, s.config = must(agent.Start(config)), config
	y.t.Cleanup(func() { _ = s.Close() })
	if hasDisk {
		s.updates.Start(s.Agent)
		s.box = outbox.Start(outbox.Config{Dir: filepath.Join(dir, outboxDir)}, s.Agent, config)
		y.t.Cleanup(s.updates.Close)
		y.t.Cleanup(s.box.Close)
	}
	return s
}

func (s *station) queue(to string, number int) error {
	_, err := s.box.Add(context.Background(), outbox.Request{To: to, Name: fmt.Sprint(number)}, bytes.NewReader(noise[:1000]), 1000)
	return err
}

// until waits for what must happen within an hour.
func (y *yard) until(what string, holds func() bool) {
	for start := time.Now(); !holds(); time.Sleep(5 * time.Second) {
		if time.Since(start) > time.Hour {
			y.t.Fatal("gave up waiting for ", what)
		}
	}
}

func (y *yard) awaitEmptyOutbox(name string) {
	y.until("an empty outbox", func() bool {
		folder := must(os.Open(filepath.Join(y.dir, name, outboxDir)))
		defer folder.Close()
		_, err := folder.Readdirnames(1)
		return err != nil
	})
}
