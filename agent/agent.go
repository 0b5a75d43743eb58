// Package agent runs a bcdir node: it keeps connections to its peers, gets
// objects to them before their deadlines, and receives theirs.
//
// Start a node, then call Send, Receive and Status from any goroutine.
package agent

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sync/semaphore"

	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/agent/internal/edges/inbox"
	"github.com/bcdir/bcdir/agent/link"
	"github.com/bcdir/bcdir/internal/disk"
	"github.com/bcdir/bcdir/radio"
)

// Agent is a running node.
type Agent struct {
	config Config
	epoch  time.Time
	log    zerolog.Logger
	// noisy is log for what a stranger or a faulty peer can cause at will.
	noisy zerolog.Logger

	endpoint  *link.Endpoint
	roster    roster
	roaming   roaming
	faults    faults
	savedList struct {
		sync.Mutex
		*fleet.Revocations     // what the store is known to hold, or nil
		generation         int // of the store
	}
	refused atomic.Uint64
	duty    dutyCycle
	limited atomic.Bool // by a duty cycle
	lead    lead
	arbiter arbiter

	learner  *learner
	inbox    *inbox.Inbox // nil if objects stay in memory
	arrivals arrivals

	// The node's memory budgets. Objects with a deadline have their own for
	// sending, so that they never wait for memory behind those without.
	receiving    *semaphore.Weighted
	urgent, bulk *semaphore.Weighted
	starved      atomic.Int32 // parts that wait for those two
	starving     chan struct{}

	ctx      context.Context // ends, with the cause ErrClosed, when Close begins
	stop     context.CancelCauseFunc
	starting sync.WaitGroup // holds handshakes back until the roster is filled
	spawning sync.Mutex
	workers  sync.WaitGroup
	closing  atomic.Bool
	closed   chan struct{}
	closeErr error
}

// Start checks config, binds the socket, loads what earlier runs learned, and
// begins to connect to the peers.
func Start(config Config) (*Agent, error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	config = config.WithDefaults()
	a := &Agent{
		config: config, epoch: time.Now(), log: zerolog.Nop(),
		roster:    roster{byName: map[string]*peer{}, revoked: &fleet.Revocations{}},
		roaming:   roaming{heard: make(chan struct{}, 1), changed: make(chan struct{})},
		starving:  make(chan struct{}, 1),
		arrivals:  arrivals{ready: make(chan struct{}, 1)},
		receiving: semaphore.NewWeighted(config.Limits.NodeMemory),
		urgent:    semaphore.NewWeighted(config.Limits.NodeMemory / 2),
		bulk:      semaphore.NewWeighted(config.Limits.NodeMemory / 2),
	}
	a.arbiter.Off = config.NoTurns
	if config.Log != nil {
		a.log = *config.Log
	}
	a.noisy = a.log.Sample(&zerolog.BurstSampler{Burst: 5, Period: time.Minute})
	a.faults = faults{log: a.log.Sample(&zerolog.BurstSampler{Burst: 20, Period: time.Minute}), byPart: map[string]string{}}
	a.config.Handlers = map[uint8]Handler{kindListNumber: a.takeListNumber, kindList: a.takeList}
	maps.Copy(a.config.Handlers, config.Handlers)
	var err error
	if a.learner, err = newLearner(config, a.log); err != nil {
		return nil, err
	}
	a.starting.Add(1)
	defer a.starting.Done()
	if a.endpoint, err = a.listen(); err != nil {
		return nil, err
	}
	// Only now is it certain that no other node runs from this configuration.
	if config.Inbox != "" {
		a.inbox = inbox.Open(disk.NewFolder(config.Inbox, config.MountRecord), config.Limits.InboxQuota)
	}

	a.ctx, a.stop = context.WithCancelCause(context.Background())
	a.closed = make(chan struct{})
	if a.setDuty(&a.duty.rule, config.Airtime.Duty); config.Airtime.Adaptive {
		a.spawn(a.adaptAirtime)
	}
	if err := a.setTrust(config); err != nil {
		return nil, errors.Join(err, a.Close())
	}
	a.spawn(a.acceptPeers)
	a.spawn(a.shedWhileStarved)
	a.checkStorage()
	a.spawn(a.watchStorage)
	a.spawn(a.watchSocket)
	a.spawn(func() { a.learner.saveOnBudget(a.ctx) })
	if config.Interface != "" {
		a.spawn(a.discover)
		a.spawn(a.listenForUnits)
	}
	return a, nil
}

func (a *Agent) listen() (*link.Endpoint, error) {
	socket := a.config.Conn
	if socket == nil {
		var err error
		if socket, err = bind(a.config.Listen); err != nil {
			return nil, err
		}
	}
	var credential []byte
	if own, _ := a.config.enrolment(); own != nil {
		credential = own.Signed
	}
	endpoint, err := link.Listen(socket, link.Config{
		Key: a.config.Key, Accept: a.accepts, Credential: credential,
		MTU: a.config.MTU, Rate: a.config.Rate, IdleTimeout: a.config.IdleTimeout, QlogDir: a.config.QlogDir,
	})
	if err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	return endpoint, nil
}

// spawn runs f on a goroutine that Close waits for, unless Close has begun.
func (a *Agent) spawn(f func()) {
	a.spawning.Lock()
	defer a.spawning.Unlock()
	if a.ctx.Err() != nil {
		go f()
	} else {
		a.workers.Go(f)
	}
}

// now is the node's clock. It is monotonic, so the wall clock may jump.
func (a *Agent) now() time.Duration { return time.Since(a.epoch) }

// read asks the radio, and takes what is not a number as unknown.
func (a *Agent) read(peer net.Addr) (r radio.Reading) {
	if a.config.Radio != nil {
		r = a.config.Radio.Read(peer)
	}
	r.HasSINR = r.HasSINR && math.Abs(r.SINR) < 1000
	r.HasLoad = r.HasLoad && r.Load >= 0 && r.Load <= 1
	return r
}

// Save stores what the node has learned at once, whatever the write budget. It
// is for when the power is about to fail.
func (a *Agent) Save() error {
	if err := a.learner.save(func(int) bool { return true }); err != nil {
		return fmt.Errorf("saving what was learned: %w", err)
	}
	return nil
}

// Alive returns nil once every connection's goroutine has answered, and an error
// if one has not by the end of ctx. It is for feeding a watchdog, so it does not
// depend on any peer being in range.
func (a *Agent) Alive(ctx context.Context) error {
	for _, p := range a.roster.all() {
		for _, s := range p.allSessions() {
			select {
			case s.calls <- func() {}:
			case <-s.ended:
			case <-ctx.Done():
				return fmt.Errorf("the connection to %s is stuck: %w", p.name, context.Cause(ctx))
			}
		}
	}
	return context.Cause(a.ctx)
}

// Close stops the node and saves what it has learned. Sends under way return
// ErrClosed. It does not wait for the link, and is harmless to repeat.
func (a *Agent) Close() error {
	if !a.closing.Swap(true) {
		a.closeErr = a.shutDown()
		close(a.closed)
	}
	<-a.closed
	return a.closeErr
}

func (a *Agent) shutDown() error {
	a.spawning.Lock()
	a.stop(ErrClosed)
	a.spawning.Unlock()
	a.workers.Wait()
	for _, p := range a.roster.all() {
		p.assemblies.discardAll()
	}
	return errors.Join(a.endpoint.Close(), a.Save())
}
