package outbound

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/admit"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/fault"
	"github.com/bcdir/bcdir/agent/internal/peers/peer"
)

const (
	// maxUnanswered bounds the objects of a sequence that have started and have no answer yet.
	// It leaves a quarter of a peer's parts without a deadline to other objects.
	maxUnanswered = 48
	// These bound the pause between two looks at how far the objects of a sequence have got.
	leastReview, mostReview = time.Millisecond, 50 * time.Millisecond
)

// order says when each Latest or Ordered object may start. In a sequence, an object starts once
// those before it have left whole, without waiting for their answers. So the link is kept
// busy, and nothing queues below this point, where it could no longer be replaced.
//
// Of the Latest objects that wait, only the newest is kept. One that has started is left to
// finish, for if each new object displaced the last, none would arrive under overload. It is
// displaced only when that loses nothing: none of it has arrived and the peer is
// silent, or a newer one has been delivered.
type order struct {
	mu        sync.Mutex
	last      wire.Serial
	sequences map[sequenceKey]*sequence
	places    map[string]int // by destination
}

type sequenceKey struct {
	to, topic string
	latest    bool
}

// sequence is the objects on one topic for one destination. It lasts while it has any.
type sequence struct {
	sequenceKey
	order *order
	// peer returns whom the destination stands for now, or nil.
	peer   func() *peer.Peer
	places []*place // oldest first
	timer  *time.Timer
}

// place is one object's in a sequence.
type place struct {
	sequence *sequence
	transfer *transfer
	serial   wire.Serial
	withdraw context.CancelCauseFunc
	start    chan wire.Serial // yields the id to send it under
	started  bool
	// refusal is why an earlier object found no follower. This one then gets no further turn, for it would
	// overtake that one, and a caller that sends them both again could not keep their order.
	refusal error
}

// enter gives an object the last place in its sequence, and returns what sends it in its turn.
func (o *order) enter(ctx context.Context, key sequenceKey, to func() *peer.Peer, t *transfer, send sendFunc) (func() (Result, error), error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.sequences == nil {
		o.last, o.sequences, o.places = wire.Serial(rand.Uint64()), map[sequenceKey]*sequence{}, map[string]int{}
	}
	s := o.sequences[key]
	// A Latest object that joins others takes the place of any that waits, so its sequence has a bound of its own.
	if o.places[key.to] >= MaxSending && (s == nil || !key.latest) {
		return nil, fmt.Errorf("%w for %s: the limit is %d", fault.ErrBusy, key.to, MaxSending)
	} else if s == nil {
		s = &sequence{sequenceKey: key, order: o}
		o.sequences[key] = s
	}
	ctx, withdraw := context.WithCancelCause(ctx)
	o.last = o.last.Next()
	p := &place{sequence: s, transfer: t, serial: o.last, withdraw: withdraw, start: make(chan wire.Serial, 1)}
	s.peer, s.places = to, append(s.places, p)
	o.places[key.to]++
	s.review()
	return func() (Result, error) { return p.send(ctx, send) }, nil
}

// send waits for the object's turn, and takes it as often as the peer finds the object early.
func (p *place) send(ctx context.Context, send sendFunc) (result Result, err error) {
	defer p.withdraw(nil)
	waiting, stop := p.transfer.untilDue(ctx)
	defer stop()
	for {
		select {
		case id := <-p.start:
			p.transfer.object.ID = uint64(id)
			result, err = send(ctx)
		case <-waiting.Done():
			result, err = send(waiting) // it goes nowhere, and is counted by the cause
		}
		if again, err := p.sequence.settle(p, err); !again {
			return result, err
		}
	}
}

// settle ends an object's turn. Unless it is to go again, it leaves the sequence.
func (s *sequence) settle(p *place, outcome error) (again bool, _ error) {
	s.order.mu.Lock()
	defer s.order.mu.Unlock()
	if again = errors.Is(outcome, errEarly); again && p.refusal != nil {
		again, outcome = false, p.refusal
	}
	i := slices.Index(s.places, p)
	if i < 0 {
		return again, outcome
	}
	if !s.latest && errors.Is(outcome, fault.ErrNoFollower) && p.refusal == nil {
		for _, later := range s.places[i+1:] {
			if later.refusal = outcome; !later.started {
				later.withdraw(outcome)
			}
		}
	}
	p.started = false
	s.remove(func(other *place) bool {
		// One that is brief or has arrived is left to get its own answer, since to withdraw it would save no air.
		t := other.transfer
		outdated := s.latest && outcome == nil && p.serial.Reaches(other.serial) &&
			t.object.Total > briefPart && t.progress.Arrived.Load() < t.object.Total
		return other == p && !again || outdated
	})
	s.review()
	return again, outcome
}

// remove takes objects out of the sequence, and withdraws as replaced any that has not ended.
func (s *sequence) remove(unwanted func(*place) bool) {
	s.places = slices.DeleteFunc(s.places, func(p *place) bool {
		if !unwanted(p) {
			return false
		}
		p.withdraw(replaced(s.topic))
		if s.order.places[s.to]--; s.order.places[s.to] == 0 {
			delete(s.order.places, s.to)
		}
		return true
	})
	if len(s.places) == 0 {
		delete(s.order.sequences, s.sequenceKey)
	}
}

// review replaces what is outdated, and starts what is due. The caller holds the order's lock.
func (s *sequence) review() {
	if s.latest && len(s.places) > 1 {
		newest, to := s.places[len(s.places)-1], s.peer()
		s.remove(func(p *place) bool { return p != newest && (!p.started || p.stuck(to)) })
	}
	var unsent int64
	for i, p := range s.places {
		if !p.started && (p.refusal != nil || unsent > 0 || i >= maxUnanswered || !p.begin(s.places[:i])) {
			break
		}
		unsent += max(p.transfer.object.Total-p.transfer.progress.Dispatched.Load(), 0)
	}
	if len(s.places) < 2 {
		return
	}
	if s.timer == nil {
		s.timer = time.AfterFunc(mostReview, func() {
			s.order.mu.Lock()
			defer s.order.mu.Unlock()
			s.review()
		})
	}
	s.timer.Reset(s.pause(unsent))
}

// stuck reports whether none of the object has arrived, and none can for now.
func (p *place) stuck(to *peer.Peer) bool {
	return p.transfer.progress.Arrived.Load() == 0 && (to == nil || to.Silent() || p.transfer.bulk() && to.SilentForBulk())
}

// begin starts the object, unless it must wait for the answers to the earlier ones.
func (p *place) begin(earlier []*place) bool {
	id := p.serial
	if !p.sequence.latest && len(earlier) > 0 {
		// The peer holds an object for the one before it only briefly, so a large one does not risk being early.
		var ok bool
		if id, ok = id.Behind(earlier[len(earlier)-1].serial); !ok || p.transfer.parts() > 1 {
			return false
		}
	}
	p.started = true
	p.start <- id
	return true
}

// pause is how long to wait before the next review. While an object waits for
// unsent bytes to leave, that is half the time that they should take.
func (s *sequence) pause(unsent int64) time.Duration {
	to := s.peer()
	if to == nil || unsent == 0 || s.places[len(s.places)-1].started || s.places[0].stuck(to) {
		return mostReview
	}
	bond, _ := to.Current()
	if bond == nil {
		return mostReview
	}
	link := bond.Capacity(admit.Never).Link
	symbols := unsent / int64(max(link.SymbolSize, 1))
	return min(max(time.Duration(symbols)*link.Interval/2, leastReview), mostReview)
}
