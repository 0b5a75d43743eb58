package outbound

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/policy"
	"github.com/bcdir/bcdir/agent/internal/edges/fault"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
	"github.com/bcdir/bcdir/agent/internal/peers/peer"
)

// All is a Message's To for every peer that is connected.
const All = "@all"

// Delivery is agent.Delivery.
type Delivery struct {
	Result
	Broadcast bool
	Err       error
}

// leastBroadcast is the smallest object that is broadcast. Each peer gets a Data Header of
// its own, and a smaller object's one symbol adds little to the airtime of that.
const leastBroadcast = 1200

// maxFanOut bounds the peers to which one object is moving by unicast. One that has got nothing for standstill is not counted.
const maxFanOut, standstill = 16, time.Second

// SendAll is agent.Agent.SendAll. The channel gets count deliveries.
func (s *Sender) SendAll(ctx context.Context, m Message, to []string) (_ <-chan Delivery, count int, err error) {
	whole, err := s.newTransfer(m)
	if err != nil {
		return nil, 0, err
	}
	peers, err := s.recipients(to)
	if err != nil {
		return nil, 0, err
	}
	deliveries := make(chan Delivery, len(peers))
	s.Tasks.Go(func() { s.sendAll(ctx, whole, peers, deliveries) })
	return deliveries, len(peers), nil
}

// Audience is agent.Agent.Audience.
func (s *Sender) Audience(to []string) (names []string) {
	// A peer that has just left is no reason to send the others everything by unicast.
	known := slices.DeleteFunc(slices.Clone(to), func(name string) bool { return s.Roster.Named(name) == nil })
	if s.Group == nil || len(known) == 0 && len(to) > 0 {
		return nil
	}
	peers, _ := s.recipients(known)
	for _, p := range s.Group.Audience(peers).Peers {
		names = append(names, p.Name)
	}
	return names
}

// sendAll gives each peer a copy of the transfer, and those that one broadcast can serve for less air a share in it.
func (s *Sender) sendAll(ctx context.Context, whole *transfer, peers []*peer.Peer, deliveries chan<- Delivery) {
	ctx, cancel := task.Join(ctx, s.Tasks)
	defer cancel(nil)
	if err := whole.hash(ctx); err != nil {
		cancel(err)
	}
	var audience peer.Audience
	if whole.scheme.Kind == policy.BCDIR && whole.object.Total >= leastBroadcast {
		audience = s.Group.Audience(peers)
	}
	together, shed := context.WithCancelCause(ctx)
	defer shed(nil)
	b := newBroadcast(together, whole, audience)
	copies := make([]*transfer, len(peers))
	for i, p := range peers {
		if copies[i] = whole.copy(); slices.Contains(audience.Peers, p) {
			copies[i].broadcast = b
		}
	}
	// The last delivery waits for the last word of progress, since the caller may then take the object back.
	var left atomic.Int32
	left.Store(int32(len(peers)))
	stopReports := whole.reportMean(copies)
	var alone, shared sync.WaitGroup
	defer alone.Wait()
	send := func(ctx context.Context, t *transfer, p *peer.Peer) {
		d := t.sendWhileConnected(ctx, p)
		if t.broadcast != nil {
			b.members.Add(-1)
		}
		if left.Add(-1) == 0 {
			stopReports()
			b.sharing.Wait()
		}
		deliveries <- d
	}
	places := make(chan struct{}, maxFanOut)
	for i, p := range peers {
		if copies[i].broadcast == nil {
			alone.Go(func() {
				defer copies[i].takePlace(ctx, places)()
				send(ctx, copies[i], p)
			})
		}
	}
	if len(audience.Peers) == 0 {
		return
	}
	defer b.admit(shed)()
	for i, p := range peers {
		if copies[i].broadcast != nil {
			copies[i].demote = whole.demote
			shared.Go(func() { send(together, copies[i], p) })
		}
	}
	shared.Wait()
}

// takePlace waits for one of places, and keeps it until leave is called or the object stands still. Each
// connection starts at the link's whole rate, so hundreds at once would overflow the radio's queue until
// peers seemed gone. An object with a deadline needs no place, since the plan for the air bounds those.
func (t *transfer) takePlace(ctx context.Context, places chan struct{}) (leave func()) {
	if t.object.Deadline > 0 {
		return func() {}
	}
	places <- struct{}{} // each holder gives its place back once ctx has ended
	ctx, leave = context.WithCancel(ctx)
	go func() {
		for arrived := int64(0); task.Pause(ctx, standstill) == nil && t.progress.Arrived.Load() > arrived; {
			arrived = t.progress.Arrived.Load()
		}
		<-places
	}()
	return leave
}

// copy returns a transfer of the same object, for one peer.
func (t *transfer) copy() *transfer {
	return &transfer{
		sender: t.sender, class: t.class, scheme: t.scheme, object: t.object, body: t.body,
		origin: t.origin, due: t.due, hashed: t.hashed, allowMetered: t.allowMetered,
	}
}

// reportMean tells the caller how far the copies have got, until stop has returned.
func (t *transfer) reportMean(copies []*transfer) (stop func()) {
	if t.report == nil {
		return func() {}
	}
	ctx, cancel := context.WithCancel(context.Background())
	var reporter sync.WaitGroup
	reporter.Go(func() {
		for task.Pause(ctx, progressInterval) == nil {
			var sum int64
			for _, c := range copies {
				sum += min(c.progress.Arrived.Load(), t.object.Total)
			}
			t.report(sum / int64(len(copies)))
		}
	})
	return func() {
		cancel()
		reporter.Wait()
	}
}

// sendWhileConnected gives a peer up once it has no connection left.
func (t *transfer) sendWhileConnected(ctx context.Context, p *peer.Peer) Delivery {
	connected, leave := context.WithCancelCause(p)
	defer leave(nil)
	go func() { leave(p.AwaitDisconnection(connected)) }()
	result, err := t.sendTo(ctx, connected, p, t.sender.queue(p))
	return Delivery{Result: result, Broadcast: t.joined.Load(), Err: err}
}

// recipients returns the named peers, each once, or with no names those that are connected.
func (s *Sender) recipients(names []string) (peers []*peer.Peer, err error) {
	wanted := map[string]bool{}
	for _, name := range names {
		if wanted[name] = true; s.Roster.Named(name) == nil {
			return nil, fmt.Errorf("%w %q", fault.ErrUnknownPeer, name)
		}
	}
	for _, m := range s.Roster.All() {
		if wanted[m.Name] || len(names) == 0 && m.Connected() {
			peers = append(peers, m.Peer)
		}
	}
	if len(peers) == 0 {
		return nil, fmt.Errorf("%w %q: no peer is connected", fault.ErrUnknownPeer, All)
	}
	return peers, nil
}
