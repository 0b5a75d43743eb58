package inbound

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/admit"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/fault"
	"github.com/bcdir/bcdir/agent/internal/edges/inbox"
	"github.com/bcdir/bcdir/agent/internal/peers/peer"
	"github.com/bcdir/bcdir/agent/internal/syntax/topic"
	"github.com/bcdir/bcdir/internal/text"
)

const (
	// maxPartial bounds one peer's objects that have some of their parts.
	maxPartial = 16
	// partialLife is how long such an object waits for its next part.
	partialLife = 10 * time.Minute
	// idlePartial is how long one in memory must have been left before another may have its room.
	idlePartial = 2 * time.Second
	// newPeer is how long a first attempt may trail a retry that was stored before the peer was last added.
	newPeer = 5 * time.Second
)

// source is one peer's objects that are being put together or were stored lately.
// It outlives connections, so that a sender can carry on where it was cut off, and
// gets no object in twice.
type source struct {
	*Receiver
	peer    *peer.Peer
	account admit.Account
	addedAt time.Duration
	order   order

	mu       sync.Mutex
	open     map[uint64]*assembly // by object id
	receipts ring[receipt]
}

// assembly puts one object together.
type assembly struct {
	object wire.Object
	// due is that of all its claims. The estimate of the sender's clock moves, and a part
	// that seemed due sooner would take the room of the object that it belongs to.
	due     time.Duration
	touched time.Duration // guarded by the source

	mu      sync.Mutex
	draft   draft
	offsets map[int64]bool // of the parts held
	held    int64          // bytes
	expiry  *time.Timer
	verdict *wire.Result // once it has ended
}

// Admit implements peer.Inbound.
func (s *source) Admit(h *wire.Header, size int, origin time.Duration, evicted func()) (peer.Slot, wire.Result) {
	sink, limit := s.Sinks[h.Kind], s.objectSize
	if sink == nil {
		return nil, s.refuse(h, wire.Refused, fmt.Errorf("it takes no objects of kind %d; it may need a newer release", h.Kind))
	} else if sink.inMemory() {
		limit = s.memorySize
	}
	checkName := inbox.CheckName
	topics, hasTopic := sink.(*Topics)
	if hasTopic {
		checkName, limit = topic.Check, min(limit, wire.MaxTopicObject)
	}
	if h.Total > limit {
		return nil, s.refuse(h, wire.TooLarge, fmt.Errorf("%d bytes, and the receiver's limit is %d; raise limits.object_size there", h.Total, limit))
	}
	if err := checkName(h.Name); err != nil {
		return nil, s.refuse(h, wire.Refused, err)
	}
	s.mu.Lock()
	res, stored := s.recall(h.ID)
	begun := s.open[h.ID]
	s.mu.Unlock()
	if stored {
		return nil, res
	} else if (h.Flags&wire.FlagRetry != 0 || s.Tasks.Now() < s.addedAt+newPeer) && sink.inMemory() && s.stubs.has(s.peer, h.ID) {
		return nil, wire.Result{Code: wire.Stored, Delay: max(s.Tasks.Now()-origin, time.Microsecond)}
	}
	if hasTopic {
		if err := topics.vet(s, &h.Object); err != nil {
			return nil, s.fail(h, origin, err)
		}
	}
	p := &part{source: s, header: *h}
	p.claim = admit.Claim{Account: &s.account, Size: max(int64(size), leastCharge), Due: admit.Never, Yields: true, Notify: evicted}
	if begun != nil {
		p.claim.Due = begun.due
	} else if h.Deadline > 0 {
		p.claim.Due = origin + h.Deadline
	}
	// An object that is put together in memory needs room for all of it. It is
	// better to say so now than after a part has crossed the air.
	if h.Total > int64(h.Size) && sink.inMemory() && begun == nil {
		whole := admit.Claim{Account: &s.account, Size: h.Total + int64(size), Due: p.claim.Due}
		if !s.memory.Take(&whole) {
			s.Tasks.Go(func() {
				s.discard(func(a *assembly) bool {
					return s.Sinks[a.object.Kind].inMemory() && s.Tasks.Now()-a.touched > idlePartial
				})
			})
			return nil, wire.Result{Code: wire.Busy}
		}
		s.memory.Release(&whole)
	}
	if !s.memory.Take(&p.claim) {
		return nil, wire.Result{Code: wire.Busy}
	}
	p.buffer = s.Buffers.Get(size)
	return p, wire.Result{}
}

// store adds a whole part to its object, and returns the answer to it. It may wait for the disk.
func (s *source) store(p *part, origin time.Duration) wire.Result {
	h := &p.header
	a, res := s.find(h, p.claim.Due)
	if a == nil {
		return res
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	switch o := &a.object; {
	case a.verdict != nil:
		return *a.verdict
	case o.Kind != h.Kind || o.Total != h.Total || o.SHA256 != h.SHA256 || o.Name != h.Name:
		return s.refuse(h, wire.Refused, errors.New("this part does not belong to the object with its id"))
	}
	a.object.Flags |= h.Flags & wire.FlagRetry // a part that left before its sender was in doubt lacks it
	if res = s.add(a, p, origin); res.Code != wire.Held {
		s.close(a, res)
		return res
	}
	life := partialLife
	if h.Drops() {
		life = min(life, origin+h.Deadline-s.Tasks.Now()+time.Second)
	}
	if a.expiry == nil {
		a.expiry = time.AfterFunc(life, func() { s.discard(func(other *assembly) bool { return other == a }) })
	}
	a.expiry.Reset(life)
	return res
}

// find returns an object's assembly, or nil and the answer if it needs none.
func (s *source) find(h *wire.Header, due time.Duration) (*assembly, wire.Result) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if res, stored := s.recall(h.ID); stored {
		return nil, res
	} else if s.peer.Err() != nil && h.Total > int64(h.Size) {
		return nil, wire.Result{Code: wire.Busy} // nothing would clear it away
	}
	a := s.open[h.ID]
	if a == nil {
		a = &assembly{object: h.Object, due: due, draft: s.Sinks[h.Kind].begin(s, &h.Object)}
		s.open[h.ID] = a
	}
	a.touched = s.Tasks.Now()
	// A sender has only a few large objects under way, so if there are more, the stalest was withdrawn.
	partial, stalest := 0, a
	for _, other := range s.open {
		if other != a && other.object.Total > wire.MaxPart {
			if partial++; stalest == a || other.touched < stalest.touched {
				stalest = other
			}
		}
	}
	if partial >= maxPartial {
		delete(s.open, stalest.object.ID)
		s.Tasks.Go(func() { s.abandon(stalest) })
	}
	return a, wire.Result{}
}

// add takes a part, and if that was the last, verifies the object and delivers it.
func (s *source) add(a *assembly, p *part, origin time.Duration) wire.Result {
	h, delay := &p.header, s.Tasks.Now()-origin
	if err := a.draft.put(p); err != nil {
		return s.fail(h, origin, err)
	}
	if int64(h.Size) < h.Total {
		if a.offsets == nil {
			a.offsets = map[int64]bool{}
		}
		if !a.offsets[h.Offset] {
			a.offsets[h.Offset], a.held = true, a.held+int64(h.Size)
		}
		if a.held < h.Total {
			return wire.Result{Code: wire.Held, Parts: len(a.offsets), Delay: delay}
		}
	}
	if sum, err := a.draft.sum(); err != nil {
		return s.fail(h, origin, err)
	} else if sum != h.SHA256 {
		return s.refuse(h, wire.Corrupt, errors.New("the object does not match its checksum"))
	}
	if _, hasTopic := s.Sinks[h.Kind].(*Topics); hasTopic {
		if err := s.order.await(s.peer, &h.Object, origin+h.Deadline-s.Tasks.Now()); err != nil {
			return s.fail(h, origin, err)
		}
	}
	arrival := Arrival{From: s.peer.Name, Name: h.Name, Size: h.Total, SHA256: h.SHA256, Delay: max(s.Tasks.Now()-origin, time.Microsecond)}
	if arrival.Late = h.Deadline > 0 && arrival.Delay > h.Deadline; arrival.Late && h.Drops() {
		return wire.Result{Code: wire.Late}
	}
	name, err := a.draft.deliver(arrival, a.object.Flags&wire.FlagRetry != 0 && !s.storedAlike(&a.object))
	if err != nil {
		return s.fail(h, origin, err)
	} else if name == h.Name {
		name = ""
	}
	return wire.Result{Code: wire.Stored, Delay: arrival.Delay, Text: name}
}

// fail is the answer to a part that a sink did not take.
func (s *source) fail(h *wire.Header, origin time.Duration, err error) wire.Result {
	switch {
	case errors.Is(err, fault.ErrBusy), errors.Is(err, fault.ErrClosed), errors.Is(err, inbox.ErrMoved):
		return wire.Result{Code: wire.Busy}
	case !h.Kind.IsTopic():
	case errors.Is(err, fault.ErrNoFollower):
		return wire.Result{Code: wire.NoFollower}
	case errors.Is(err, fault.ErrReplaced):
		return wire.Result{Code: wire.Replaced}
	case errors.Is(err, errEarly):
		return wire.Result{Code: wire.Early}
	case errors.Is(err, errRepeat):
		return wire.Result{Code: wire.Stored, Delay: max(s.Tasks.Now()-origin, time.Microsecond)}
	}
	return s.refuse(h, wire.Refused, err)
}

func (s *source) refuse(h *wire.Header, code wire.Code, reason error) wire.Result {
	s.Log.Noisy.Warn().Str("peer", s.peer.Name).Str("name", text.Printable(h.Name)).Err(reason).Msg("refused an object")
	return wire.Result{Code: code, Text: reason.Error()}
}

// close ends an assembly, whose lock the caller holds.
func (s *source) close(a *assembly, verdict wire.Result) {
	if a.verdict = &verdict; a.expiry != nil {
		a.expiry.Stop()
	}
	a.draft.close()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open[a.object.ID] == a {
		delete(s.open, a.object.ID)
	}
	if verdict.Code == wire.Stored {
		s.remember(&a.object, verdict)
	}
}

// discard abandons the assemblies that are unwanted.
func (s *source) discard(unwanted func(*assembly) bool) {
	s.mu.Lock()
	open := slices.DeleteFunc(slices.Collect(maps.Values(s.open)), func(a *assembly) bool { return !unwanted(a) })
	s.mu.Unlock()
	for _, a := range open {
		s.abandon(a)
	}
}

func (s *source) abandon(a *assembly) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.verdict == nil {
		s.close(a, wire.Result{Code: wire.Busy})
	}
}
