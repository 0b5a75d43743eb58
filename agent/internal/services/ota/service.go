// Package ota offers signed updates to peers, fetches them across many short
// contacts, and hands them to an installer.
//
// One goroutine, run, owns the node's own update and its records. Each peer has
// at most one more that tells it the news, and one that serves it. One more,
// share, broadcasts what several want.
package ota

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"maps"
	"path/filepath"
	"sync"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sync/semaphore"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/ota/install"
	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
	"github.com/bcdir/bcdir/internal/disk"
	"github.com/bcdir/bcdir/storage"
)

const (
	busyTick = 250 * time.Millisecond
	idleTick = time.Second
	// faultPause is the wait after the disk has failed or filled.
	faultPause = 2 * time.Second
)

// Node is the part of agent.Agent that updates travel by.
type Node interface {
	Send(context.Context, agent.Message) (agent.Result, error)
	SendAll(ctx context.Context, m agent.Message, to ...string) (<-chan agent.Delivery, error)
	Audience(to ...string) []string
	PeerStatus(name string) (agent.PeerStatus, bool)
}

// Service is a node's updater.
type Service struct {
	config Config
	node   Node
	log    zerolog.Logger
	noisy  zerolog.Logger // for what a peer can cause at will
	folder *disk.Folder
	store  *storage.Store
	// The system's answers, which tests replace.
	freeSpace func(dir string) (bytes int64, known bool)
	bootID    func() string
	monitor   installerMonitor

	ctx        context.Context
	stop       context.CancelFunc
	workers    sync.WaitGroup
	calls      chan func()
	wake       chan struct{}
	slots      *semaphore.Weighted
	publishing *semaphore.Weighted

	own // belongs to run

	mu        sync.Mutex
	started   bool
	peers     map[string]*peer
	published map[string]*publication // by id
	shared    []holding               // whole images that this node fetched
	unit      Unit
	warning   error
	sharing   sharing
	claimants int // orders that hold or wait for a slot
	trusting  bool
	refusals  []Refusal
	job       *job // only run sets it
}

// own is the state of the node's own update.
type own struct {
	// generation is the folder's, or zero while that is absent.
	generation int
	loaded     bool
	history    history
	// unsaved says that the last save of the history failed.
	unsaved bool
	// involved says that the node has shown that it takes part in updates.
	involved bool
	auditing bool
	keys     []ed25519.PublicKey
	running  uint64

	target *image // being fetched, staged or failed; or nil
	// superseded is the earlier target, until its fragments have been reused.
	superseded string
	installed  *release.Head // whose image is kept
	activity   string        // a long step under way

	patience  time.Duration
	fault     error
	resumeAt  time.Time // after a fault
	installAt time.Time // after a passing failure of the installer

	installing bool
	awaiting   chan<- error // the call of Install that waits for the installer
}

// New adds the updater's handlers to the config of a node that has yet to start.
func New(config Config, node *agent.Config) *Service {
	if dir, err := filepath.Abs(config.Dir); err == nil {
		config.Dir = dir
	}
	s := &Service{
		config: config, log: zerolog.Nop(), folder: config.folder(), store: storage.Open(config.Dir),
		freeSpace: freeSpace, bootID: bootID, monitor: new(install.Monitor),
		calls: make(chan func()), wake: make(chan struct{}, 1),
		slots: semaphore.NewWeighted(airSlots), publishing: semaphore.NewWeighted(1),
		sharing: sharing{wake: make(chan struct{}, 1), pieces: firstChunk},
		peers:   map[string]*peer{}, published: map[string]*publication{},
		own: own{patience: leastPatience, involved: config.Dedicated}, unit: Unit{Report: Report{State: stateIdle}},
	}
	s.ctx, s.stop = context.WithCancel(context.Background())
	if node.Log != nil {
		s.log = *node.Log
	}
	s.noisy = s.log.Sample(&zerolog.BurstSampler{Burst: 20, Period: time.Minute})
	handlers := map[uint8]agent.Handler{}
	maps.Copy(handlers, node.Handlers)
	handlers[kindNews], handlers[kindWant], handlers[kindPiece], handlers[kindManifest] = s.onNews, s.onWant, s.onData(s.takePiece), s.onData(s.takeManifest)
	handlers[kindChunk] = s.onData(s.takeChunk)
	earlier := node.OnConnect
	node.Handlers, node.OnConnect = handlers, func(peer string) {
		if s.onConnect(peer); earlier != nil {
			earlier(peer)
		}
	}
	return s
}

// Start begins work, on the node that was started with New's config.
func (s *Service) Start(node Node) {
	s.setFault(s.refresh()) // so that the first answers are true
	s.mu.Lock()
	s.node, s.started = node, true
	s.mu.Unlock()
	s.announce()
	s.workers.Go(s.run)
	s.workers.Go(s.share)
}

// Close stops all work but an installer, which the next run picks up. It saves
// nothing: stopping and losing power take the same path.
func (s *Service) Close() {
	s.mu.Lock() // so that spawn starts nothing once Wait has begun
	s.stop()
	s.mu.Unlock()
	s.workers.Wait()
}

// spawn runs f until Close, unless that has begun. The caller holds mu.
func (s *Service) spawn(f func()) {
	if s.ctx.Err() == nil {
		s.workers.Go(f)
	}
}

func (s *Service) run() {
	timer := time.NewTimer(0)
	defer timer.Stop()
	defer s.monitor.Close()
	for {
		select {
		case f := <-s.calls:
			f()
		case <-s.wake:
		case <-timer.C:
		case <-s.ctx.Done():
			return
		}
		if !time.Now().Before(s.resumeAt) {
			s.setFault(s.step())
		}
		s.auditPublished()
		s.announce()
		s.answerInstall()
		if timer.Reset(idleTick); s.job != nil || s.installing {
			timer.Reset(busyTick)
		}
	}
}

// refresh reads all that may change behind the agent's back, so that nothing is
// judged or installed by a stale key list, version, folder or outcome.
func (s *Service) refresh() error {
	keys, keysErr := s.config.trustedKeys()
	if s.involved = s.involved || keysErr != nil || len(keys) > 0; keysErr == nil {
		s.keys = keys
	}
	loadErr := s.load()
	// The installer may change the version, so that is read after it is seen to have ended.
	var installerErr error
	s.installing, installerErr = s.monitor.Running(s.config.Installer, s.config.Dir, s.bootID())
	running, versionErr := s.config.runningVersion()
	if versionErr == nil {
		s.running = running
	}
	if err := cmp.Or(loadErr, installerErr); err != nil {
		return err
	}
	if s.installing {
		return s.store.Check() // its result waits for the disk
	}
	if err := cmp.Or(s.collectResult(), versionErr); err != nil {
		return err
	}
	return cmp.Or(s.reconcile(), keysErr)
}

// step does whatever the node's own update needs next. It stands still while an installer runs.
func (s *Service) step() error {
	if err := s.refresh(); err != nil || s.installing {
		return err
	}
	if err := s.judgeOffers(); err != nil {
		return err
	}
	if err := s.advance(); err != nil {
		return err
	}
	if s.dueForInstall() {
		return s.handOff()
	}
	return s.fetch()
}

// setFault notes why the node's own update cannot go on, or with nil that it can.
func (s *Service) setFault(err error) {
	if err != nil {
		s.endJob()
		s.resumeAt = time.Now().Add(faultPause)
		if s.fault == nil && s.ctx.Err() == nil {
			s.noisy.Warn().Err(err).Msg("updates are held up; will keep trying")
		}
	}
	s.fault = err
}

// call runs f on run's goroutine, unless ctx ends first.
func (s *Service) call(ctx context.Context, f func() error) error {
	done := make(chan error, 1)
	select {
	case s.calls <- func() { err := f(); s.announce(); done <- err }:
		return <-done
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-s.ctx.Done():
		return agent.ErrClosed
	}
}

// during shows a long step in the status while f does it.
func (s *Service) during(activity string, f func() error) error {
	s.endJob()
	s.activity, s.fault = activity, nil
	s.announce()
	defer func() { s.activity = "" }()
	return f()
}
