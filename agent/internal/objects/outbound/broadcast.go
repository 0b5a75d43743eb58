package outbound

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/bcdir/bcdir/agent/internal/decide/admit"
	"github.com/bcdir/bcdir/agent/internal/edges/room"
	"github.com/bcdir/bcdir/agent/internal/peers/peer"
)

// broadcast is an object that several peers' transfers send together. Each still has
// its own connection, retries and result. They share each part's memory and its symbols.
type broadcast struct {
	*transfer // the one that they are copies of
	ctx       context.Context
	audience  peer.Audience
	members   atomic.Int32   // transfers under way
	sharing   sync.WaitGroup // the goroutines that read the body

	mu       sync.Mutex
	held     map[int64]*sharedPart // by offset
	finished map[int64]bool
}

// sharedPart is one part of a broadcast, for as long as any peer's attempt holds it.
type sharedPart struct {
	context.Context
	end     context.CancelCauseFunc
	holders []*peer.Peer // under the broadcast's lock
	// ready is closed once data and shared are set, and dropped once nobody holds them.
	ready, dropped chan struct{}
	data           []byte
	shared         *peer.Shared
	stops          []func() bool
}

func newBroadcast(ctx context.Context, t *transfer, audience peer.Audience) *broadcast {
	b := &broadcast{transfer: t, ctx: ctx, audience: audience, held: map[int64]*sharedPart{}, finished: map[int64]bool{}}
	b.members.Store(int32(len(audience.Peers)))
	return b
}

// admit waits until the broadcast is in the plan for the air, where it counts once for all its peers.
// If it is shed, or too late, so are their transfers. It returns the function that takes it out of the plan.
func (b *broadcast) admit(shed context.CancelCauseFunc) (leave func()) {
	if b.object.Deadline == 0 {
		return func() {}
	}
	waiting, cancel := b.untilDue(b.ctx)
	defer cancel()
	leave, err := b.awaitAir(waiting, &b.sender.channel, &entry{Job: admit.Job{Others: len(b.audience.Peers) - 1}, to: "the peers in range", audience: func() peer.Capacity { return b.sender.Group.Capacity(&b.audience) }, shed: shed})
	if err != nil {
		shed(err)
	}
	return leave
}

// hold returns a part and the function that lets go of it. It returns nil to
// a peer that has fallen behind the others, and to a transfer that is no broadcast.
func (b *broadcast) hold(p *peer.Peer, offset int64) (_ *sharedPart, drop func()) {
	if b == nil {
		return nil, nil
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	part := b.held[offset]
	if b.finished[offset] {
		return nil, nil
	} else if part == nil || part.Err() != nil {
		part = &sharedPart{ready: make(chan struct{}), dropped: make(chan struct{})}
		part.Context, part.end = context.WithCancelCause(b.ctx)
		b.held[offset] = part
		b.sharing.Go(func() { b.share(part, offset) })
	}
	part.holders = append(part.holders, p)
	// The peer keeps the key after it has let go, so the part starts again under another if it is revoked.
	part.stops = append(part.stops, context.AfterFunc(p, func() { part.end(errRekeyed) }))
	return part, func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		i := slices.Index(part.holders, p)
		if part.holders = slices.Delete(part.holders, i, i+1); len(part.holders) > 0 {
			return
		}
		if b.held[offset] == part {
			delete(b.held, offset)
			// One peer that runs ahead must not leave the part to unicast for all the rest.
			b.finished[offset] = part.Err() == nil && 2*len(part.stops) > int(b.members.Load())
		}
		for _, stop := range part.stops {
			stop()
		}
		part.end(nil)
		close(part.dropped)
	}
}

// share reads a part into memory, and has it broadcast until it ends.
func (b *broadcast) share(part *sharedPart, offset int64) {
	// Each part has an account of its own, so that one that is kept only for peers that have left holds no other up.
	account := &admit.Account{Idle: func() bool { return b.abandoned(part) }}
	claim := &admit.Claim{Account: account, Size: b.partSize(offset), Due: b.due}
	if b.class.memory.Wait(part, claim) != nil {
		return
	}
	defer b.class.memory.Release(claim)
	data := b.sender.Buffers.Get(int(claim.Size))
	defer b.sender.Buffers.Put(data)
	if err := room.Fill(data, b.body, offset); err != nil {
		part.end(err)
		return
	}
	b.class.memory.Offer(claim, func() { part.end(errEvicted) })
	part.data = data
	part.shared = b.sender.Group.Share(&b.audience, &b.object, data, b.due, int(b.members.Load()), &b.progress)
	close(part.ready)
	<-part.Done()
	part.shared.End()
	<-part.dropped
}

// abandoned reports whether none of a part's holders answers on a path that may carry it.
func (b *broadcast) abandoned(part *sharedPart) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return !slices.ContainsFunc(part.holders, func(p *peer.Peer) bool { return !p.Silent() && (!b.bulk() || !p.SilentForBulk()) })
}

// await waits until the part can be sent, for as long as waiting lasts.
func (part *sharedPart) await(waiting context.Context) error {
	select {
	case <-part.ready:
	case <-part.Done():
	case <-waiting.Done():
		return context.Cause(waiting)
	}
	return context.Cause(part)
}
