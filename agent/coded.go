package agent

import (
	"context"
	"fmt"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/agent/internal/decide/policy"
	"github.com/bcdir/bcdir/agent/internal/decide/turn"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/link"
)

// flight is a part that the session's dir.Sender has under way.
type flight struct {
	*part
	first     uint64
	started   time.Duration
	decision  policy.Decision
	withdrawn bool
	outage    bool

	outcome dir.Outcome
	err     error
	landed  chan struct{} // closed when those two are set
}

// sendCoded sends a part as symbols, and waits for its outcome.
func (s *session) sendCoded(ctx context.Context, p *part) (dir.Outcome, error) {
	f := &flight{part: p, landed: make(chan struct{})}
	if !s.call(func() { s.launch(f) }) {
		return dir.Outcome{}, errDisconnected
	}
	for withdraw := ctx.Done(); ; {
		select {
		case <-f.landed:
			if f.withdrawn && f.outcome.Code == wire.Late {
				return f.outcome, context.Cause(ctx)
			}
			return f.outcome, f.err
		case <-withdraw:
			withdraw = nil
			s.call(func() {
				if s.flights[f.first] == f {
					f.withdrawn = true
					s.sender.Cancel(f.first)
				}
			})
		}
	}
}

// launch asks the policy for a plan, and starts the message.
func (s *session) launch(f *flight) {
	a := s.peer.agent
	f.started = a.now()
	s.symbolSize = min(s.conn.MaxDatagram(), wire.MaxDatagram) - wire.SymbolHeaderSize
	if s.symbolSize < wire.MaxMessage/wire.MaxSymbols {
		f.err = fmt.Errorf("%w by %s: it takes no datagrams large enough for a symbol", ErrRefused, s.peer.name)
		close(f.landed)
		return
	}
	situation := policy.Situation{Size: len(f.message.Data), MaxSymbolSize: s.symbolSize, Path: s.path(), Channel: s.sender.Channel()}
	if f.object.Deadline > 0 {
		situation.Left = max(f.origin+f.object.Deadline-f.started, 0)
	}
	situation.Reading = a.read(s.conn.RemoteAddr())
	f.decision = a.learner.decide(f.scheme, &s.peer.history, &situation)
	f.message.Plan = f.decision.Plan
	f.action.Store(new(f.decision.String()))
	s.symbolSize = f.decision.Plan.SymbolSize
	s.conn.Use(link.Controller(f.scheme.Controller))
	if f.first, f.err = s.sender.Add(f.started, &f.message, s.path()); f.err != nil {
		close(f.landed)
		return
	}
	s.flights[f.first] = f
}

// land passes on the outcomes of messages that have ended, and learns from them.
func (s *session) land(path dir.Path) {
	if path.Stalled {
		for _, f := range s.flights {
			f.outage = true
		}
	}
	for _, outcome := range s.sender.Outcomes() {
		f := s.flights[outcome.First]
		delete(s.flights, outcome.First)
		arrived := outcome.Code == wire.Stored || outcome.Code == wire.Held
		s.delivered = s.delivered || arrived
		if arrived || outcome.Code == wire.Late && !f.withdrawn {
			lesson := policy.Outcome{Size: len(f.message.Data), Sent: outcome.Sent, Nacks: outcome.Nacks, Outage: f.outage}
			if arrived {
				lesson.OnTime = f.object.Deadline == 0 || outcome.Delay <= f.object.Deadline
				lesson.Delay = max(f.origin+outcome.Delay-f.started, time.Microsecond)
			}
			s.peer.agent.learner.learn(&s.peer.history, &f.decision, &lesson)
		}
		if f.outcome = outcome; s.closing && outcome.Code == wire.Busy {
			f.err = errDisconnected
		}
		close(f.landed)
	}
}

// Admit implements dir.Host.
func (s *session) Admit(h *wire.Header, size int) ([]byte, wire.Result) { return s.peer.admit(h, size) }

// Release implements dir.Host.
func (s *session) Release(buffer []byte) {
	s.peer.admitted.Add(-1)
	s.peer.release(int64(cap(buffer)))
}

// Complete implements dir.Host. Storing takes time, so it runs beside the session.
func (s *session) Complete(h *wire.Header, buffer []byte, origin time.Duration) {
	s.arbitrate((*turn.Arbiter).Completed)
	header := *h
	s.storing++
	s.workers.Go(func() {
		res := s.peer.assemblies.store(&header, buffer, origin)
		res.First = header.First
		s.call(func() {
			s.receiver.Finish(res)
			s.storing, s.answeredAt = s.storing-1, s.peer.agent.now()
		})
	})
}
