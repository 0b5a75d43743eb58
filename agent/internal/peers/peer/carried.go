package peer

import (
	"slices"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
)

// These are a sender's methods for the parts that a broadcast carries. They run on the peer's loop.

// join makes a part that is about to start a member of its broadcast, if the peer can hear that.
func (s *sender) join(f *flight, largest int) {
	if f.Shared == nil {
		return
	}
	g, part := f.Shared.group, f.Shared.part
	reach, ok := g.reach(s.peer)
	g.mu.Lock()
	defer g.mu.Unlock()
	defer task.Notify(g.wake)
	if !ok || s.peer.hearing.LeftOut(f.started) || !g.shared[f.Shared] || part.Header.SymbolSize > largest {
		part.Excuse()
		return
	}
	f.member = part.Join(f.started, reach.note(s.peer), func() { task.Notify(s.peer.wake) })
	f.Joined, f.Group, f.Plan.SymbolSize, f.Plan.K = true, part.Header.Group, part.Header.SymbolSize, part.Header.K
	f.Group.Member, s.carried = f.member.Number, append(s.carried, f)
}

// follow does what the broadcast asks: it announces a part, polls, or takes it over.
func (s *sender) follow(now time.Duration) {
	for i, f := range slices.Backward(s.carried) {
		g, m := f.Shared.group, f.member
		g.mu.Lock()
		if m.Released {
			deficits, used := m.Remainder()
			s.TakeOver(now, f.first, deficits[:], used[:])
			s.carried = slices.Delete(s.carried, i, i+1)
		} else if m.Announced() {
			m.Informed = s.Announce(f.first, m.Again, m.Poll)
			m.Again, m.Poll = false, 0
		}
		g.mu.Unlock()
	}
}

func (s *sender) report(now time.Duration, r *wire.Report) {
	f := s.flights[r.First]
	if f == nil || f.member == nil {
		return
	}
	g := f.Shared.group
	g.mu.Lock()
	genuine := g.sender.Report(now, f.member, r)
	g.mu.Unlock()
	if task.Notify(g.wake); genuine {
		s.Carry(f.first, r.Deficits[:])
	}
}

func (s *sender) result(now time.Duration, res *wire.Result) {
	if s.Result(now, res); res.Code == wire.Storing {
		if f := s.flights[res.First]; f != nil && slices.Contains(s.carried, f) {
			var deficits [wire.MaxBroadcastBlocks]uint8
			var used [wire.MaxBroadcastBlocks]int
			s.leave(f)
			s.TakeOver(now, f.first, deficits[:], used[:]) // only the Result is still to come
		}
	}
}

func (s *sender) leave(f *flight) {
	if f.member == nil {
		return
	}
	g := f.Shared.group
	g.mu.Lock()
	defer g.mu.Unlock()
	f.member.Leave()
	s.carried = slices.DeleteFunc(s.carried, func(other *flight) bool { return other == f })
	task.Notify(g.wake)
}

// conclude ends a member's part. The policy chose nothing for it, and so learns nothing.
func (s *sender) conclude(now time.Duration, f *flight) {
	s.leave(f)
	g, spoiled := f.Shared.group, f.outcome.Code == wire.Corrupt
	if spoiled {
		g.Spoiled.Add(1)
		g.node.Log.Noisy.Warn().Str("peer", s.peer.Name).Msg("a broadcast did not match its hash at the peer, so a member may be sending false symbols; using unicast")
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.sender.Result(now, f.member, f.outcome.Reception); spoiled {
		f.member.Spoiled(now)
	}
}
