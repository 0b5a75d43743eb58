// Package agent runs a bcdir node: it keeps connections to its peers, gets
// objects to them before their deadlines, and receives theirs.
//
// Start a node, then call Send, Receive and Status from any goroutine.
package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/duty"
	"github.com/bcdir/bcdir/agent/internal/edges/fault"
	"github.com/bcdir/bcdir/agent/internal/edges/inbox"
	"github.com/bcdir/bcdir/agent/internal/edges/meter"
	"github.com/bcdir/bcdir/agent/internal/edges/room"
	"github.com/bcdir/bcdir/agent/internal/edges/socket"
	"github.com/bcdir/bcdir/agent/internal/edges/state"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
	"github.com/bcdir/bcdir/agent/internal/objects/gossip"
	"github.com/bcdir/bcdir/agent/internal/objects/inbound"
	"github.com/bcdir/bcdir/agent/internal/objects/outbound"
	"github.com/bcdir/bcdir/agent/internal/peers/learner"
	"github.com/bcdir/bcdir/agent/internal/peers/peer"
	"github.com/bcdir/bcdir/agent/internal/peers/roaming"
	"github.com/bcdir/bcdir/agent/internal/peers/roster"
	"github.com/bcdir/bcdir/internal/disk"
	"github.com/bcdir/bcdir/internal/variant"
)

// storageCheck is how often the node looks for storage that has come, gone or filled.
const storageCheck = 2 * time.Second

// bufferLife is the least time for which a buffer that is not in use is kept for the next object.
const bufferLife = time.Second

// Agent is a running node. It wires the layers together, and passes each call to the one that it is for.
type Agent struct {
	config Config
	node   peer.Node
	duty   *duty.Cycle

	roster      *roster.Roster
	sender      outbound.Sender
	arrivals    *inbound.Queue
	topics      inbound.Topics
	revocations gossip.Revocations

	closing  atomic.Bool
	closed   chan struct{}
	closeErr error
}

// Start checks config, binds the socket, loads what earlier runs learned, and
// begins to connect to the peers.
func Start(config Config) (_ *Agent, err error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	config = config.WithDefaults()
	tasks, log, limits := task.NewGroup(), fault.NewLog(config.Log), config.Limits
	store := state.New(config.Store, disk.NewFolder(config.StateDir, config.MountRecord))
	a := &Agent{config: config, arrivals: inbound.NewQueue(), closed: make(chan struct{})}
	a.roster = roster.New(&a.node, limits.Peers)
	receiver := &inbound.Receiver{Tasks: tasks, Log: log, Buffers: new(room.Buffers), Sinks: a.sinks()}
	receiver.Limit(limits.ObjectSize, limits.PeerMemory, limits.NodeMemory)
	a.sender = outbound.Sender{Tasks: tasks, Log: log, Buffers: receiver.Buffers, Roster: a.roster}
	a.sender.Limit(limits.ObjectSize, limits.PeerMemory, limits.NodeMemory)
	a.revocations = gossip.Revocations{Tasks: tasks, Log: log, Roster: a.roster, Sender: &a.sender, Store: store}
	a.node = peer.Node{Tasks: tasks, Log: log, Read: config.read, Inbound: receiver.From, OnConnect: a.onConnect, Change: variant.Of(config.Conn).Change}
	a.sender.Change = a.node.Change
	a.node.Channel.NoTurns, a.node.Meter = config.NoTurns, meter.New(config.Metered.Daily, config.Metered.Monthly, store)
	if calendar := variant.Of(config.Conn).Calendar; calendar != nil {
		a.node.Meter.Calendar = calendar
	}
	if a.node.Learner, err = learner.New(config.Rate, config.Seed, store, log); err != nil {
		return nil, err
	}
	if a.node.Endpoint, err = config.listen(a.roster.Accepts); err != nil {
		return nil, err
	}

	// Only now is it certain that no other node runs from this configuration.
	if config.Inbox != "" {
		files := &inbound.Inbox{Files: inbox.Open(disk.NewFolder(config.Inbox, config.MountRecord), limits.InboxQuota), Notices: a.arrivals, Log: log}
		queued := inbound.Queued{Inbox: files}
		receiver.Sinks[wire.KindFile], receiver.Sinks[wire.KindQueuedPiece], receiver.Sinks[wire.KindQueuedForget] = files, queued, inbound.Handler(queued.Forget)
		files.Check()
		tasks.Every(storageCheck, files.Check)
		tasks.Every(time.Minute, files.Files.ExpireQueued)
	}
	tasks.Every(bufferLife, receiver.Buffers.Trim)
	a.limitAirtime()
	a.syncMeter()
	tasks.Every(storageCheck, a.syncMeter)
	if err := a.trust(config); err != nil {
		return nil, errors.Join(err, a.Close())
	}
	if store != nil {
		check := func() {
			log.Set("storage", store.Fault())
			a.node.Learner.Load()
			_ = a.revocations.Sync() // it is a fault of its own
		}
		check()
		tasks.Every(storageCheck, check)
		tasks.Go(func() { a.node.Learner.SaveOnBudget(tasks) })
	}
	tasks.Every(storageCheck, func() { log.Set("qlog", a.node.Endpoint.QlogErr()) })
	if config.Conn == nil {
		socket.Watch(tasks, a.node.Endpoint, log)
	}
	if config.Interface != "" {
		a.sender.Roamer = roaming.Start(&a.node, a.roster, config.Interface, config.Multicast == nil, a.duty)
	}
	a.startMulticast()
	tasks.Go(a.roster.Serve)
	return a, nil
}

// sinks says where each kind of object goes, until there is an inbox.
func (a *Agent) sinks() map[wire.Kind]inbound.Sink {
	sinks := map[wire.Kind]inbound.Sink{
		gossip.KindNumber: inbound.Handler(a.revocations.TakeNumber), gossip.KindList: inbound.Handler(a.revocations.TakeList),
	}
	for bits := range (wire.TopicNumbered | wire.TopicBridged) + 1 {
		sinks[wire.KindTopic|bits] = &a.topics
	}
	for kind, handle := range a.config.Handlers {
		if handle != nil {
			sinks[wire.Kind(kind)] = inbound.Handler(func(arrival inbound.Arrival) error { return handle(Arrival(arrival)) })
		}
	}
	sinks[wire.KindFile] = a.arrivals
	return sinks
}

func (a *Agent) onConnect(p *peer.Peer) {
	if a.revocations.Greet(p); a.config.OnConnect != nil {
		a.config.OnConnect(p.Name)
	}
}

func (a *Agent) limitAirtime() {
	a.duty = duty.New(a.config.Airtime.Duty, func(share float64) {
		a.node.Endpoint.LimitAirtime(share)
		a.node.Channel.Limited.Store(share > 0)
	})
	if a.config.Airtime.Adaptive {
		adapt := func() {
			reading := a.config.read(nil)
			a.duty.Adapt(reading.Load, reading.HasLoad)
		}
		adapt()
		a.node.Tasks.Every(duty.Period, adapt)
	}
}

// trust puts the enrolment and the peers of a checked config in force.
func (a *Agent) trust(config Config) error {
	own, _ := config.enrolment()
	var credential []byte
	if own != nil {
		credential = own.Signed
	}
	pins := make([]roster.Pin, len(config.Peers))
	for i, p := range config.Peers {
		pins[i] = roster.Pin{Name: p.Name, Key: p.Key, Paths: config.targets(p)}
	}
	err := a.node.Endpoint.SetCredential(credential)
	a.roster.Trust(own, pins)
	_ = a.revocations.Sync() // it is a fault of its own
	return err
}

// Send delivers an object, and returns when its fate is known. The error is nil
// if and only if the peer confirmed that it stored the object.
//
// With a deadline, Send returns ErrDeadline when the object is dropped as late.
// If more is offered than the link can carry in time, it returns ErrShed at once for
// each object that is left out. Without one, it keeps trying, through outages and
// restarts of the peer, until ctx ends.
//
// Ending ctx withdraws the object, though it may already have arrived.
func (a *Agent) Send(ctx context.Context, m Message) (Result, error) {
	if m.To == All {
		return a.sendToAll(ctx, m)
	}
	result, err := a.sender.Send(ctx, a.outbound(m))
	return Result(result), err
}

// Post is Send that returns at once. Objects that are posted one after another count as
// sent in that order, which matters to those that are Latest or Ordered.
//
// The channel gives the Delivery, or for All one for each peer, and is then closed. It need
// not be read. Until it is closed m.Body must not change, and ending ctx withdraws the
// object. m.Progress runs on a goroutine of the node's.
func (a *Agent) Post(ctx context.Context, m Message) (<-chan Delivery, error) {
	if m.To == All {
		return a.SendAll(ctx, m)
	}
	delivery := make(chan Delivery, 1)
	err := a.sender.Post(ctx, a.outbound(m), func(d outbound.Delivery) {
		delivery <- Delivery{Result: Result(d.Result), Err: d.Err}
		close(delivery)
	})
	if err != nil {
		return nil, err
	}
	return delivery, nil
}

func (a *Agent) outbound(m Message) outbound.Message {
	object := outbound.Message{
		To: m.To, Name: m.Name, Deadline: m.Deadline, DeliverLate: m.DeliverLate, AllowMetered: m.AllowMetered,
		Scheme: cmp.Or(m.Scheme, a.config.Scheme), Kind: m.Kind, Progress: m.Progress,
		Topic: m.Topic, Latest: m.Latest, Ordered: m.Ordered, Bridged: m.Bridged,
	}
	if m.Body != nil {
		object.Body, object.Size = m.Body, m.Body.Size()
	}
	return object
}

// Receive waits for the next object from any peer. Each goes to one caller.
// An object with a topic goes to each Follower instead.
//
// With an inbox the object is already on disk, so a program need not call
// Receive; only the latest 1,024 arrivals are kept for it. Without one, objects
// wait in memory, and while they fill the memory limits senders are held back.
// Those still waiting can be received after Close; then it returns ErrClosed.
func (a *Agent) Receive(ctx context.Context) (Arrival, error) {
	arrival, err := a.arrivals.Receive(ctx, a.closed)
	return Arrival(arrival), err
}

// Reload takes the Peers and Enrolment of a changed config, and ignores the
// rest. Transfers go on, except to a peer that is no longer trusted. After an
// error nothing has changed.
func (a *Agent) Reload(config Config) error {
	next := a.config
	next.Peers, next.Enrolment = config.Peers, config.Enrolment
	if err := cmp.Or(next.Check(), context.Cause(a.node.Tasks)); err != nil {
		return err
	}
	return a.trust(next)
}

// Revoke takes a revocation list that the node's fleet has signed, and passes it
// on to every peer. It returns the number of the list in force, which may be newer.
// A list that cannot be saved is in force all the same, and the error says so.
func (a *Agent) Revoke(list []byte) (number uint64, err error) { return a.revocations.Revoke(list) }

// Throttle caps the node's share of airtime on top of Config.Airtime, as when the
// board is hot. A duty outside 0 to 1, or zero, lifts the cap.
func (a *Agent) Throttle(duty float64) { a.duty.Throttle(duty) }

// ExportPolicy returns what the node has learned, as a file for ImportPolicy.
func (a *Agent) ExportPolicy() ([]byte, error) { return a.node.Learner.Export() }

// ImportPolicy replaces what the node has learned, and saves that at once. A
// file that does not fit this release is refused with ErrInvalid, and changes nothing.
func (a *Agent) ImportPolicy(file []byte) error { return a.node.Learner.Import(file) }

// Save stores what the node has learned, and its count of metered bytes, at once and
// whatever the write budget. It is for when the power is about to fail.
func (a *Agent) Save() error {
	var learned error
	if err := a.node.Learner.Save(func(int) bool { return true }); err != nil {
		learned = fmt.Errorf("saving what was learned: %w", err)
	}
	return errors.Join(learned, a.saveMeter())
}

// Alive returns nil once every peer's loop has answered, and an error
// if one has not by the end of ctx. It is for feeding a watchdog, so it does not
// depend on any peer being in range.
func (a *Agent) Alive(ctx context.Context) error {
	for _, m := range a.roster.All() {
		if err := m.Alive(ctx); err != nil {
			return err
		}
	}
	return context.Cause(a.node.Tasks)
}

// Close stops the node and saves what it has learned. Sends under way return
// ErrClosed. It does not wait for the link, and is harmless to repeat.
func (a *Agent) Close() error {
	if !a.closing.Swap(true) {
		a.node.Tasks.Stop(ErrClosed)
		a.closeErr = errors.Join(a.node.Endpoint.Close(), a.Save())
		close(a.closed)
	}
	<-a.closed
	return a.closeErr
}
