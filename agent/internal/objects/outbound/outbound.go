// Package outbound is an object's life on the sending side, whatever becomes of a
// connection: it is admitted, cut into parts, sent, retried and confirmed.
package outbound

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/admit"
	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/agent/internal/decide/policy"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/fault"
	"github.com/bcdir/bcdir/agent/internal/edges/room"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
	"github.com/bcdir/bcdir/agent/internal/peers/peer"
	"github.com/bcdir/bcdir/agent/internal/peers/roaming"
	"github.com/bcdir/bcdir/agent/internal/peers/roster"
	"github.com/bcdir/bcdir/internal/variant"
)

// CurrentRSU is a Message's To for whichever roadside unit discovery has chosen.
const CurrentRSU = "@rsu"

const (
	// MaxSending bounds the objects that wait for, or travel to, one peer. A few more may have a deadline.
	MaxSending, urgentReserve = 1024, 64
	// maxLarge is how many objects of several parts each class has under way to a peer.
	maxLarge = 2
)

// Message is agent.Message.
type Message struct {
	To, Name     string
	Body         io.ReaderAt
	Size         int64
	Deadline     time.Duration
	DeliverLate  bool
	AllowMetered bool
	Scheme       string
	Kind         uint8
	Progress     func(done int64)

	Topic                    string
	Latest, Ordered, Bridged bool
}

// Result is agent.Result.
type Result struct {
	To                             string
	Delivered, OnTime, Unconfirmed bool
	Delay                          time.Duration
	Name                           string
	SHA256                         [32]byte
	Scheme, Action                 string
	SentBytes                      int64
	RepairRounds                   int
}

// Sender sends a node's objects. Set its exported fields, and then call Limit.
type Sender struct {
	Tasks   *task.Group
	Log     *fault.Log
	Buffers *room.Buffers
	Roster  *roster.Roster
	Roamer  *roaming.Roamer // nil if discovery is off
	Group   *peer.Group     // nil if the node cannot multicast
	Change  variant.Change  // zero outside the lab

	objectSize      int64
	objects, serial *room.Room
	// Objects with a deadline have rooms of their own, so that they never wait behind
	// those without, and those without are never shut out. Those that may use a metered path
	// go with the first, so that they never wait behind those that may not.
	urgent, bulk class
	channel      schedule      // for the peers that share the node's radio channel
	roaming      admit.Account // objects that wait for a roadside unit
	order        order

	mu     sync.Mutex
	queues map[*peer.Peer]*queue
}

// class is the room for one class of objects: those with a deadline, or those without.
type class struct{ large, memory *room.Room }

// queue is one peer's accounts with the Sender's rooms, and its schedule if it has a link to itself.
type queue struct {
	objects, serial admit.Account
	urgent, bulk    accounts
	schedule        schedule
}

type accounts struct{ large, memory admit.Account }

// Limit sets the largest object, and the memory for each peer and for all.
func (s *Sender) Limit(objectSize, peerMemory, nodeMemory int64) {
	count := func(n int) admit.Amount { return admit.Amount{Bytes: admit.Unlimited.Bytes, Count: n} }
	each := func(limits admit.Limits) *room.Room {
		return room.New(s.Tasks.Now, admit.Flat(admit.Unlimited), limits)
	}
	newClass := func(peer admit.Amount) class {
		node := admit.Amount{Bytes: nodeMemory / 2, Count: admit.Unlimited.Count}
		return class{each(admit.Flat(count(maxLarge))), room.New(s.Tasks.Now, admit.Flat(node), admit.Flat(peer))}
	}
	s.objectSize, s.channel.now, s.queues = objectSize, s.Tasks.Now, map[*peer.Peer]*queue{}
	s.objects = each(admit.Limits{Urgent: count(MaxSending + urgentReserve), Bulk: count(MaxSending)})
	s.serial = each(admit.Flat(count(1)))
	s.urgent = newClass(admit.Amount{Bytes: peerMemory / 2, Count: dir.MaxLive * 7 / 8})
	s.bulk = newClass(admit.Amount{Bytes: peerMemory / 2, Count: dir.MaxLive / 2})
}

// Send is agent.Agent.Send.
func (s *Sender) Send(ctx context.Context, m Message) (Result, error) {
	send, err := s.begin(ctx, m)
	if err != nil {
		return Result{}, err
	}
	return send()
}

// sendFunc sends one object, for as long as its context lasts.
type sendFunc func(context.Context) (Result, error)

// begin checks an object, and gives it its place in its topic's order if it needs one.
// It returns what sends the object, which the caller must call.
func (s *Sender) begin(ctx context.Context, m Message) (func() (Result, error), error) {
	t, err := s.newTransfer(m)
	if err != nil {
		return nil, err
	}
	var send sendFunc
	var to func() *peer.Peer
	switch member := s.Roster.Named(m.To); {
	case m.To == CurrentRSU && s.Roamer == nil:
		return nil, fmt.Errorf("%w %q: discovery is off; set fleet.interface to find roadside units", fault.ErrUnknownPeer, m.To)
	case m.To == CurrentRSU:
		send, to = func(ctx context.Context) (Result, error) { return s.sendToRSU(ctx, t) }, s.currentRSU
	case member == nil:
		return nil, fmt.Errorf("%w %q", fault.ErrUnknownPeer, m.To)
	default:
		send = func(ctx context.Context) (Result, error) {
			return t.sendTo(ctx, member, member.Peer, s.queue(member.Peer))
		}
		to = func() *peer.Peer { return member.Peer }
	}
	if m.Numbered() && ctx.Err() == nil { // what is withdrawn already must replace nothing
		return s.order.enter(ctx, sequenceKey{m.To, m.Topic, m.Latest}, to, t, send)
	}
	return func() (Result, error) { return send(ctx) }, nil
}

// currentRSU is nil while no roadside unit is in range.
func (s *Sender) currentRSU() *peer.Peer {
	if current, _ := s.Roamer.Current(); current != nil && current.Err() == nil {
		return current.RSU.Peer
	}
	return nil
}

// sendToRSU waits for a roadside unit, and starts again at the next if the vehicle moves on.
func (s *Sender) sendToRSU(ctx context.Context, t *transfer) (Result, error) {
	ctx, cancel := task.Join(ctx, s.Tasks)
	defer cancel(nil)
	place, err := t.enqueue(ctx, &s.roaming, CurrentRSU, cancel)
	if err != nil {
		if t.peer = s.currentRSU(); t.peer != nil {
			return t.conclude(wire.Result{}, err)
		}
		return Result{}, err
	}
	defer s.objects.Release(place)
	waiting, stop := t.untilDue(ctx)
	defer stop()
	for {
		current, err := s.Roamer.Await(waiting)
		if err != nil {
			return Result{Scheme: t.scheme.String(), Unconfirmed: t.unconfirmed.Load()}, fmt.Errorf("%w: no roadside unit was in range", err)
		}
		if result, err := t.sendTo(ctx, current, current.RSU.Peer, s.queue(current.RSU.Peer)); err == nil || current.Err() == nil || ctx.Err() != nil {
			return result, err
		}
	}
}

func (s *Sender) newTransfer(m Message) (*transfer, error) {
	scheme, schemeErr := policy.ParseScheme(m.Scheme)
	kind, name, labelErr := m.label()
	switch err := cmp.Or(schemeErr, labelErr); {
	case s.Tasks.Err() != nil:
		return nil, fault.ErrClosed
	case err != nil:
		return nil, fmt.Errorf("%w: %w", fault.ErrInvalid, err)
	case m.Body == nil || m.Size < 0:
		return nil, fmt.Errorf("%w: its Body is nil", fault.ErrInvalid)
	case m.Deadline < 0 || m.Deadline > wire.MaxDeadline:
		return nil, fmt.Errorf("%w: the deadline %v is outside 0 to %v", fault.ErrInvalid, m.Deadline, wire.MaxDeadline)
	case m.Topic != "" && m.Size > wire.MaxTopicObject:
		return nil, fmt.Errorf("%w: %d bytes, and the limit for an object with a topic is %d; send it as a file instead", fault.ErrTooLarge, m.Size, wire.MaxTopicObject)
	case m.Size > s.objectSize:
		return nil, fmt.Errorf("%w: %d bytes, and this node's limit is %d; raise limits.object_size at both ends", fault.ErrTooLarge, m.Size, s.objectSize)
	}
	t := &transfer{
		sender: s, class: s.bulk, scheme: scheme, body: m.Body, report: m.Progress, origin: s.Tasks.Now(), due: admit.Never,
		object: wire.Object{ID: rand.Uint64(), Kind: kind, Name: name, Total: m.Size, Deadline: m.Deadline},
	}
	if t.allowMetered = m.AllowMetered; !t.bulk() {
		t.class = s.urgent
	}
	if m.Deadline > 0 {
		t.due = t.origin + m.Deadline
	}
	if m.DeliverLate {
		t.object.Flags |= wire.FlagDeliverLate
	}
	return t, nil
}

// queue returns a peer's, which lasts as long as the peer does.
func (s *Sender) queue(p *peer.Peer) *queue {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.queues[p] == nil {
		s.queues[p] = &queue{
			urgent: accounts{memory: admit.Account{Idle: p.Silent}}, bulk: accounts{memory: admit.Account{Idle: p.SilentForBulk}},
			schedule: schedule{now: s.Tasks.Now},
		}
		context.AfterFunc(p, func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			delete(s.queues, p)
		})
	}
	return s.queues[p]
}
