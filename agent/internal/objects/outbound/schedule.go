package outbound

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/admit"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/fault"
	"github.com/bcdir/bcdir/agent/internal/peers/peer"
)

// entry is one object's place in a schedule.
type entry struct {
	admit.Job
	peer     *peer.Peer // nil for a broadcast, whose capacity is its audience's
	audience func() peer.Capacity
	to       string
	object   *wire.Object
	progress *peer.Progress
	shed     context.CancelCauseFunc
	start    chan struct{} // closed when it may be sent
	demote   chan struct{} // closed if it is then to go after those that can be on time
	released bool
	// leftOut says that it is wanted even late, and was left out of a plan. It stays out while
	// any other object is in, or it would take the place of one that has more time to spare.
	leftOut bool
}

// schedule has admit decide which objects get the air of one link. An object
// waits until it is in the plan. One that is left out is shed, unless it is wanted
// even late, or the link's rate is only a guess.
type schedule struct {
	now func() time.Duration

	mu      sync.Mutex
	air     admit.Air
	entries []*entry // by deadline
	jobs    []*admit.Job
	timer   *time.Timer
}

func (s *schedule) add(e *entry) {
	s.mu.Lock()
	defer s.mu.Unlock()
	at, _ := slices.BinarySearchFunc(s.entries, e.Due+1, func(other *entry, due time.Duration) int { return cmp.Compare(other.Due, due) })
	s.entries = slices.Insert(s.entries, at, e)
	s.plan()
}

// remove does nothing if the entry has left already. With nil it only plans again.
func (s *schedule) remove(e *entry) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := slices.Index(s.entries, e); i >= 0 {
		s.entries = slices.Delete(s.entries, i, i+1)
	} else if e != nil {
		return
	}
	s.plan()
}

// survey brings each entry's job up to date, and lists in jobs those that compete
// for the air. It reports whether the link's rate has been measured.
func (s *schedule) survey(now time.Duration) (measured bool) {
	several := slices.ContainsFunc(s.entries, func(e *entry) bool { return e.peer != s.entries[0].peer })
	contested := slices.ContainsFunc(s.entries, func(e *entry) bool { return !e.leftOut })
	var last *peer.Peer
	var capacity peer.Capacity
	for _, e := range s.entries {
		if e.peer == nil {
			last, capacity = nil, e.audience()
		} else if e.peer != last {
			last, capacity = e.peer, peer.Capacity{Stalled: true}
			if bond, _ := e.peer.Current(); bond != nil {
				capacity = bond.Capacity(e.object.Deadline)
			}
			if several { // they are served one at a time
				capacity.Interval = capacity.Best
			}
		}
		if e.leftOut = e.leftOut && contested; e.leftOut {
			continue
		}
		// An object for a peer that is not answering takes no air, and nothing can be said of its chances.
		if e.Planned = true; e.Due > now && !capacity.Stalled {
			dispatched := e.progress.Dispatched.Load()
			e.Link, e.Started = capacity.Link, dispatched > 0
			e.Left, e.Flying = max(e.object.Total-dispatched, 0), max(dispatched-e.progress.Arrived.Load(), 0)
			if e.object.Total == 0 && e.progress.Action.Load() == nil {
				e.Left = 1 // its Data Header has yet to go
			}
			s.jobs, measured = append(s.jobs, &e.Job), measured || capacity.Measured
		}
	}
	return measured
}

func (s *schedule) plan() {
	now := s.now()
	measured := s.survey(now)
	again := s.air.Plan(now, s.jobs)
	clear(s.jobs)
	s.jobs = s.jobs[:0]
	waiting := false
	s.entries = slices.DeleteFunc(s.entries, func(e *entry) (leaves bool) {
		switch {
		case e.Due <= now || e.Planned:
			if leaves = e.Due <= now; !e.released && (!leaves || !e.object.Drops()) {
				e.released = true
				close(e.start)
			}
			return leaves
		case e.object.Drops() && measured:
			e.shed(fmt.Errorf("%w: the link to %s carries about %.1f Mbit/s, which is too little for %q within %v beside the other objects",
				fault.ErrShed, e.to, e.Link.Goodput()/1e6, e.object.Name, e.object.Deadline))
			return true
		case e.released && !e.object.Drops():
			close(e.demote)
			return true
		}
		e.leftOut, waiting = measured || e.leftOut, true
		return false
	})
	if !waiting && len(s.entries) < 2 {
		return
	}
	if s.timer == nil {
		s.timer = time.AfterFunc(time.Hour, func() { s.remove(nil) })
	}
	s.timer.Reset(again - now)
}
