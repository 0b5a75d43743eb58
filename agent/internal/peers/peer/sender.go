package peer

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/admit"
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

// Capacity is what a path can carry.
type Capacity struct {
	admit.Link
	// Best, Measured and Stalled are as in dir.Path.
	Best              time.Duration
	Measured, Stalled bool
	// Shared says that the peer is on the node's own radio channel.
	Shared bool
	// SeenLoss is the share of symbols lost of late. Unlike Loss, it assumes none at first.
	SeenLoss float64
}

// flight is a part that is under way as symbols.
type flight struct {
	*Attempt
	first             uint64
	started           time.Duration
	decision          policy.Decision
	withdrawn, outage bool

	outcome dir.Outcome
	err     error
	landed  chan struct{} // closed when those two are set
}

// sender sends a path's parts as symbols. Only send and capacity run outside the peer's loop.
type sender struct {
	*dir.Sender
	peer    *Peer
	conn    *link.Conn
	flights map[uint64]*flight // by first block
	fates   []link.Fate
	// symbolSize is that of the latest part, by which the link's rate is turned into Δ.
	symbolSize        int
	delivered, closed bool

	mu        sync.Mutex
	published Capacity
	drained   time.Duration // when the bottleneck will have passed what was sent by then
}

func (s *sender) init(p *Peer, conn *link.Conn) {
	s.Sender, s.peer, s.conn, s.flights = dir.NewSender(), p, conn, map[uint64]*flight{}
	s.symbolSize = max(s.largestSymbol(), 1)
	s.publish(s.estimate(), false)
}

func (s *sender) largestSymbol() int {
	return min(s.conn.MaxDatagram(), wire.MaxDatagram) - wire.SymbolHeaderSize
}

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
	node, largest := s.peer.node, s.largestSymbol()
	if s.closed {
		return ErrDisconnected
	} else if largest < wire.MaxPart/wire.MaxSymbols {
		return fmt.Errorf("%w by %s: it takes no datagrams large enough for a symbol", fault.ErrRefused, s.peer.Name)
	}
	f.started, s.symbolSize = node.Tasks.Now(), largest
	situation := policy.Situation{
		Size: len(f.Data), MaxSymbolSize: largest, Path: s.estimate(), Channel: s.Channel(), Reading: node.Read(s.conn.RemoteAddr()),
	}
	situation.Recent, situation.Lasting = s.Memories()
	if f.Object.Deadline > 0 {
		situation.Left = max(f.Origin+f.Object.Deadline-f.started, 0)
	}
	f.decision = node.Learner.Decide(f.Scheme, &s.peer.history, &situation)
	f.Plan, s.symbolSize = f.decision.Plan, f.decision.Plan.SymbolSize
	f.Progress.Action.Store(new(f.decision.String()))
	s.conn.Use(link.Controller(f.Scheme.Controller))
	if f.first, err = s.Add(f.started, &f.Part, s.estimate()); err == nil {
		s.flights[f.first] = f
	}
	return err
}

// estimate is what the link has measured, in symbols.
func (s *sender) estimate() dir.Path {
	p := s.conn.Path()
	interval := p.Airtime(wire.SymbolHeaderSize + s.symbolSize)
	return dir.Path{
		MinRTT: p.MinRTT, RTT: p.RTT, Jitter: p.Jitter, Scatter: p.Scatter, Backlog: p.Backlog, Measured: p.Measured, Stalled: p.Stalled,
		Interval: interval, Best: time.Duration(float64(interval) * p.Rate / p.Peak),
	}
}

func (s *sender) takeFates() {
	s.fates = s.conn.Fates(s.fates[:0])
	for _, fate := range s.fates {
		s.Fate(fate.Tag, fate.Arrived)
	}
}

// expire passes on the outcomes of parts that have ended, and learns from them. It
// returns when the next may end by its deadline.
func (s *sender) expire(now time.Duration, estimate dir.Path) (wake time.Duration) {
	if wake = s.Expire(now, estimate); estimate.Stalled {
		for _, f := range s.flights {
			f.outage = true
		}
	}
	for _, outcome := range s.Outcomes() {
		f := s.flights[outcome.First]
		delete(s.flights, outcome.First)
		arrived := outcome.Code == wire.Stored || outcome.Code == wire.Held
		if s.delivered = s.delivered || arrived; arrived || outcome.Code == wire.Late && !f.withdrawn {
			lesson := policy.Outcome{Size: len(f.Data), Sent: outcome.Sent, Nacks: outcome.Nacks, Tally: outcome.Tally, Outage: f.outage}
			if arrived {
				lesson.OnTime = f.Object.Deadline == 0 || outcome.Delay <= f.Object.Deadline
				lesson.Delay = max(f.Origin+outcome.Delay-f.started, time.Microsecond)
			}
			s.peer.node.Learner.Learn(&s.peer.history, &f.decision, &lesson)
		}
		if f.outcome = outcome; s.closed && outcome.Code == wire.Busy {
			f.err = ErrDisconnected
		}
		close(f.landed)
	}
	return wake
}

// publish shows the layer above how far each part has got, and what the path can carry.
func (s *sender) publish(estimate dir.Path, shared bool) {
	s.Progress(func(first uint64, arrived, dispatched int) { s.flights[first].Report(arrived, dispatched) })
	if estimate.Held || estimate.Window > 0 {
		estimate.Interval = estimate.Best // in its turn a sender has the whole channel
	}
	channel := s.Channel()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.drained = s.peer.node.Tasks.Now() + estimate.Backlog
	s.published = Capacity{admit.Link{
		SymbolSize: s.symbolSize, Interval: estimate.Interval, Loss: channel.Loss, Burst: channel.Burst,
		Scatter: estimate.Scatter, RTT: estimate.RTT, Delay: estimate.MinRTT / 2,
	}, estimate.Best, estimate.Measured, estimate.Stalled, shared, s.Loss()}
}

func (s *sender) capacity() Capacity {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.published
	c.Delay += max(s.drained-s.peer.node.Tasks.Now(), 0)
	return c
}

func (s *sender) close() {
	s.closed = true
	s.Close()
	s.expire(0, dir.Path{})
}
