package outbox

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
)

const (
	// The pause after a failure doubles from leastPause. It reaches mostPause if
	// the attempt cost little air, and costlyPause if it cost more than cheapAttempt.
	leastPause, mostPause, costlyPause = time.Second, 30 * time.Second, time.Hour
	cheapAttempt                       = 64 << 10
	// roamPoll is how often a lane to agent.CurrentRSU asks which unit that is.
	roamPoll = 200 * time.Millisecond
	// handOver is how long a roadside unit that is no longer the current one may leave a file standing still.
	handOver = time.Second
)

var (
	errCancelled = errors.New("the file was cancelled")
	errRoamed    = errors.New("the vehicle moved on to another roadside unit")
)

// laneKey keeps apart the files that must not wait for one another.
type laneKey struct {
	to           string
	allowMetered bool
}

func (e *entry) lane() laneKey { return laneKey{e.To, e.AllowMetered} }

// lane sends the files of one key, and ends when there are none.
type lane struct {
	laneKey
	wake chan struct{}
	// files are those of Service.files that have this key, in the same order. Service.mu guards them.
	files []*entry
}

// dispatch puts a file at the back of its lane, and sees to it that the lane runs. The caller holds mu.
func (s *Service) dispatch(e *entry) {
	if e.broken != nil {
		return
	}
	if s.lanes[e.lane()] == nil {
		l := &lane{laneKey: e.lane(), wake: make(chan struct{}, 1)}
		s.lanes[l.laneKey] = l
		s.tasks.Go(func() { s.serve(l) })
	}
	l := s.lanes[e.lane()]
	l.files = append(l.files, e)
	task.Notify(l.wake)
}

// leaveLane takes a file out of its lane, if it is in one. The caller holds mu.
func (s *Service) leaveLane(e *entry) {
	if l := s.lanes[e.lane()]; l != nil {
		l.files = slices.DeleteFunc(l.files, func(other *entry) bool { return other == e })
	}
}

func (s *Service) serve(l *lane) {
	for last := ""; s.tasks.Err() == nil; {
		status, known := s.node.PeerStatus(l.to)
		peer, poll := l.to, tick
		if l.to == agent.CurrentRSU {
			peer, poll = status.Name, roamPoll
		}
		// A contact may be short, so a peer that has just come is asked at once.
		present := ""
		if status.Connected {
			present = peer
		} else if !known && s.inFleet() {
			peer = "" // an enrolled unit is unknown until it is met
		}
		ctx, e, more := s.next(l, peer, present != "" && present != last)
		switch last = present; {
		case !more:
			return
		case e != nil:
			t := &transfer{service: s, entry: e, peer: peer}
			s.conclude(t, t.run(ctx))
			if t.spent.Load() > 0 { // it has come meanwhile, and has been asked
				last = peer
			}
		default:
			select {
			case <-l.wake:
			case <-time.After(poll):
			case <-s.tasks.Done():
			}
		}
	}
}

// peer is zero if the node does not know whom a destination stands for.
func (s *Service) peer(to string) agent.PeerStatus {
	status, _ := s.node.PeerStatus(to)
	return status
}

// inFleet believes a yes for a second, since the whole status costs more with every peer.
func (s *Service) inFleet() bool {
	if at := s.enrolledAt.Load(); at != nil && time.Since(*at) < time.Second {
		return true
	} else if s.node.Status().Fleet == nil {
		return false
	}
	s.enrolledAt.Store(new(time.Now()))
	return true
}

// next begins an attempt on the lane's first file that is due, if there is a peer to send it to.
// If the lane has no more files, it is taken out of the table.
func (s *Service) next(l *lane, peer string, arrived bool) (ctx context.Context, first *entry, more bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(l.files) == 0 {
		delete(s.lanes, l.laneKey)
		return nil, nil, false
	} else if peer == "" {
		return nil, nil, true
	}
	for _, e := range l.files {
		if arrived && (e.retryMax == mostPause || e.via != peer) {
			e.retryAt = time.Time{}
		}
		if first == nil && !time.Now().Before(e.retryAt) && s.absence == nil {
			first = e
		}
		if first != nil && !arrived {
			break
		}
	}
	if first != nil {
		if ctx, first.stop = context.WithCancelCause(s.tasks); first.via != peer {
			first.via, first.done = peer, 0
		}
	}
	return ctx, first, true
}

// conclude removes a file that has been stored, or else says when it is to be tried again.
func (s *Service) conclude(t *transfer, err error) {
	e := t.entry
	s.mu.Lock()
	e.stop(nil)
	e.stop, e.delivered = nil, err == nil
	s.mu.Unlock()
	if err == nil {
		if err = s.remove(e, nil); err == nil {
			s.log.Debug().Str("peer", t.peer).Str("name", e.Name).Str("id", formatID(e.id)).Int64("bytes", e.size).Msg("delivered a queued file")
			return
		}
		err = fmt.Errorf("%s has stored the file, but it cannot be removed from the outbox: %w", t.peer, err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch i := slices.Index(s.files, e); {
	case i < 0 || s.tasks.Err() != nil:
	case errors.Is(err, errDamaged):
		e.broken = err
		s.leaveLane(e)
	case errors.Is(err, errRoamed):
		// A file that is too large for one contact must not take every contact.
		s.files = append(slices.Delete(s.files, i, i+1), e)
		s.leaveLane(e)
		s.dispatch(e)
		if e.lastErr = fmt.Errorf("%w before %s had all of it", err, t.peer); t.mayBeStored.Load() {
			e.lastErr = fmt.Errorf("%w before %s answered, so both may come to hold it", err, t.peer)
			s.log.Warn().Str("name", e.Name).Str("id", formatID(e.id)).Msg("a queued file is sent again: " + e.lastErr.Error())
		}
	default:
		if e.retryMax = mostPause; t.spent.Load() > cheapAttempt && !t.advanced {
			e.retryMax = costlyPause
		}
		e.lastErr, e.retryAt = err, time.Now().Add(min(leastPause<<min(e.failures, 20), e.retryMax))
		e.failures, e.failedAt = e.failures+1, time.Now()
	}
}

// followRSU ends an attempt once another roadside unit is the current one, and this one has stopped answering.
func (t *transfer) followRSU(ctx context.Context, stop context.CancelCauseFunc) {
	for seen, still := t.answers.Load(), time.Duration(0); task.Pause(ctx, roamPoll) == nil; still += roamPoll {
		if now := t.answers.Load(); now != seen {
			seen, still = now, 0
		}
		if current := t.service.peer(agent.CurrentRSU).Name; still >= handOver && current != "" && current != t.peer {
			stop(errRoamed)
		}
	}
}
