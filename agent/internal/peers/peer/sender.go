package peer

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/cast"
	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/agent/internal/decide/policy"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/fault"
	"github.com/bcdir/bcdir/agent/link"
)

// Attempt is one try at sending a part.
type Attempt struct {
	dir.Part
	Scheme   policy.Scheme
	Progress *Progress
	// Demote is closed once the part should go only after those that can be on time. It may be nil.
	Demote <-chan struct{}
	// Shared, if not nil, is the broadcast that the part is to join if it can. Joined says that it did.
	Shared *Shared
	Joined bool

	arrived, dispatched int // this attempt's share of Progress
}

// Progress is how far all of an object's parts have got.
type Progress struct {
	// Arrived counts bytes as far as is known, and Dispatched also those on their way.
	Arrived, Dispatched atomic.Int64
	// Action is the policy's choice for the latest part.
	Action atomic.Pointer[string]
}

// Report sets this attempt's share of the object's progress.
func (p *Attempt) Report(arrived, dispatched int) {
	p.Progress.Arrived.Add(int64(arrived - p.arrived))
	p.Progress.Dispatched.Add(int64(dispatched - p.dispatched))
	p.arrived, p.dispatched = arrived, dispatched
}

// flight is a part that is under way as symbols.
type flight struct {
	*Attempt
	first   uint64
	started time.Duration
	// lessons has the decision for each path that the part began with, first the one that it was planned for.
	lessons   []lesson
	room      [1]lesson // for them, while there is one path
	withdrawn bool
	member    *cast.Member // nil unless it joined a broadcast

	outcome dir.Outcome
	err     error
	landed  chan struct{} // closed when those two are set
}

type lesson struct {
	policy.Decision
	path    *Path // nil once it has ended
	history *policy.History
	outage  bool
}

// sender sends a bond's parts as symbols. Only send runs outside the peer's loop.
type sender struct {
	*dir.Sender
	peer    *Peer
	bond    *Bond
	flights map[uint64]*flight // by first block
	fates   []link.Fate
	carried []*flight // those whose symbols go by multicast for now
	// symbolSize is that of the latest part, by which a link's rate is turned into Δ.
	symbolSize                int
	bonded, delivered, closed bool
}

func (s *sender) init(b *Bond, bonded bool) {
	var first uint64
	if bonded {
		first = b.peer.node.blocks.Load()
	}
	*s = sender{Sender: dir.NewSender(first), peer: b.peer, bond: b, flights: map[uint64]*flight{}, bonded: bonded}
}

func (s *sender) sizeOn(p *Path) int { return cmp.Or(s.symbolSize, p.largest) }

// send hands a part to the loop, and waits for its outcome.
func (s *sender) send(ctx context.Context, attempt *Attempt) (dir.Outcome, error) {
	f := &flight{Attempt: attempt, landed: make(chan struct{})}
	if !s.peer.call(func() {
		if f.err = s.launch(f); f.err != nil {
			close(f.landed)
		}
	}) {
		return dir.Outcome{}, ErrDisconnected
	}
	for withdraw, demote := ctx.Done(), attempt.Demote; ; {
		select {
		case <-f.landed:
			if f.withdrawn && f.outcome.Code == wire.Late {
				return f.outcome, context.Cause(ctx)
			}
			return f.outcome, f.err
		case <-demote:
			demote = nil
			s.peer.call(func() {
				if s.flights[f.first] == f {
					s.Demote(f.first)
				}
			})
		case <-withdraw:
			withdraw = nil
			s.peer.call(func() {
				if s.flights[f.first] == f { // once it has landed, it is no longer the loop's to write
					f.withdrawn = true
					s.Cancel(f.first)
				}
			})
		}
	}
}

// launch asks the policy for a plan, and starts the part.
func (s *sender) launch(f *flight) (err error) {
	if s.closed {
		return ErrDisconnected
	}
	node := s.peer.node
	f.started = node.Tasks.Now()
	// Any symbol may have to go by any path, so the one with the smallest packets sets their size.
	largest, all := wire.MaxSymbolSize, !slices.ContainsFunc(s.bond.paths, func(p *Path) bool { return !p.absent })
	for _, path := range s.bond.paths {
		if path.sizeUp(); (all || !path.absent) && path.largest >= wire.MaxPart/wire.MaxSymbols {
			largest, s.symbolSize = min(largest, path.largest), min(largest, path.largest)
		}
	}
	if largest == wire.MaxSymbolSize {
		return fmt.Errorf("%w by %s: it takes no datagrams large enough for a symbol", fault.ErrRefused, s.peer.Name)
	}
	s.bond.observe(f.started)
	f.lessons = f.room[:0]
	for _, path := range s.bond.paths {
		if path.spare() {
			continue
		}
		l := s.decide(f, path, largest)
		if path.conn.Use(link.Controller(f.Scheme.Controller)); path.id == s.Lead() {
			f.lessons = slices.Insert(f.lessons, 0, l)
		} else {
			l.Aside()
			f.lessons = append(f.lessons, l)
		}
	}
	lead := &f.lessons[0]
	f.Plan, s.symbolSize = lead.Plan, lead.Plan.SymbolSize
	f.Progress.Action.Store(new(lead.String()))
	s.peer.latest.Store(lead.history)
	lead.path.measure(s)
	if s.join(f, largest); f.Joined && cast.InCrowd(f.Group.Member) {
		lead.path.conn.Crowded()
	}
	if f.first, err = s.Add(f.started, &f.Part, lead.path.estimate); err != nil {
		s.leave(f)
		return err
	}
	for _, l := range f.lessons[1:] {
		s.Tune(f.first, l.path.id, l.Plan.Tuning)
	}
	s.flights[f.first] = f
	for used := node.blocks.Load(); s.bonded && used < s.NextBlock() && !node.blocks.CompareAndSwap(used, s.NextBlock()); {
		used = node.blocks.Load()
	}
	return nil
}

func (s *sender) decide(f *flight, path *Path, largest int) lesson {
	node, history := s.peer.node, s.peer.histories[path.id]
	situation := policy.Situation{Size: len(f.Data), MaxSymbolSize: largest, Path: path.estimate, Losses: s.Losses(path.estimate), Change: node.Change}
	if !path.route.Metered {
		situation.Reading = node.Read(path.conn.RemoteAddr())
	}
	if f.Object.Deadline > 0 {
		situation.Left = max(f.Origin+f.Object.Deadline-f.started, 0)
	}
	return lesson{Decision: node.Learner.Decide(f.Scheme, history, &situation), path: path, history: history}
}

func (s *sender) takeFates(conn *link.Conn) {
	s.fates = conn.Fates(s.fates[:0])
	for _, fate := range s.fates {
		s.Fate(fate.Tag, fate.Arrived)
	}
}

func (s *sender) drop(path *Path) {
	s.Drop(path.id)
	for _, f := range s.flights {
		for i := range f.lessons {
			if f.lessons[i].path == path {
				f.lessons[i].path = nil
			}
		}
	}
}

// expire passes on the outcomes of parts that have ended, and learns from them. It
// returns when the next may end by its deadline.
func (s *sender) expire(now time.Duration) (wake time.Duration) {
	for _, path := range s.bond.paths {
		if !path.estimate.Stalled {
			continue
		}
		for _, f := range s.flights {
			for i := range f.lessons {
				f.lessons[i].outage = f.lessons[i].outage || f.lessons[i].path == path
			}
		}
	}
	wake = s.Expire(now)
	for _, outcome := range s.Outcomes() {
		f := s.flights[outcome.First]
		delete(s.flights, outcome.First)
		if f.outcome = outcome; s.closed && outcome.Code == wire.Busy {
			f.err = ErrDisconnected
		}
		if f.member != nil {
			s.conclude(now, f)
		} else {
			s.learn(f)
		}
		close(f.landed)
	}
	return wake
}

func (s *sender) learn(f *flight) {
	o := &f.outcome
	arrived := o.Code == wire.Stored || o.Code == wire.Held
	if s.delivered = s.delivered || arrived; !arrived && (o.Code != wire.Late || f.withdrawn) {
		return
	}
	outcome := policy.Outcome{Size: len(f.Data), Sent: o.Sent, Nacks: o.Nacks}
	if arrived {
		outcome.OnTime = f.Object.Deadline == 0 || o.Delay <= f.Object.Deadline
		outcome.Delay = max(f.Origin+o.Delay-f.started, time.Microsecond)
	}
	for i := range f.lessons {
		if l := &f.lessons[i]; l.path != nil {
			outcome.Tally, outcome.Outage = o.Tallies[l.path.id], l.outage
			s.peer.node.Learner.Learn(l.history, &l.Decision, &outcome)
		}
	}
}

// publish shows the layer above how far each part has got.
func (s *sender) publish() {
	s.Progress(func(first uint64, arrived, dispatched int) { s.flights[first].Report(arrived, dispatched) })
}

func (s *sender) close() {
	s.closed = true
	s.Close()
	s.expire(0)
}
