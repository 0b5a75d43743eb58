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
	object   *wire.Object
	progress *peer.Progress
	shed     context.CancelCauseFunc
	start    chan struct{} // closed when it may be sent
	demote   chan struct{} // closed if it is then to go after those that can be on time
	released bool
}

// schedule has admit decide which of one peer's objects get the air. An object
// waits until it is in the plan. One that is left out is shed, unless it is wanted
// even late, or the link's rate is only a guess.
type schedule struct {
	peer *peer.Peer
	now  func() time.Duration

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

func (s *schedule) plan() {
	now, capacity := s.now(), peer.Capacity{}
	again := now + 50*time.Millisecond
	if path, _ := s.peer.Current(); path != nil {
		s.jobs = s.jobs[:0]
		for _, e := range s.entries {
			dispatched := e.progress.Dispatched.Load()
			if e.Left, e.Started = max(e.object.Total-dispatched, 0), dispatched > 0; e.Due > now {
				s.jobs = append(s.jobs, &e.Job)
			}
		}
		capacity = path.Capacity()
		again = s.air.Plan(now, capacity.Link, s.jobs)
		clear(s.jobs)
	}
	waiting := false
	s.entries = slices.DeleteFunc(s.entries, func(e *entry) (leaves bool) {
		switch {
		case e.Due <= now || e.Planned:
			if leaves = e.Due <= now; !e.released && (!leaves || !e.object.Drops()) {
				e.released = true
				close(e.start)
			}
			return leaves
		case e.object.Drops() && capacity.Measured:
			e.shed(fmt.Errorf("%w: the link to %s carries about %.1f Mbit/s, which is too little for %q within %v beside the other objects",
				fault.ErrShed, s.peer.Name, capacity.Goodput()/1e6, e.object.Name, e.object.Deadline))
			return true
		case e.released && !e.object.Drops():
			close(e.demote)
			return true
		}
		waiting = true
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
