package trial

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
)

const (
	// lease is how long the far end goes on after the last order.
	lease = 10 * time.Second
	// maxErrands bounds the peers that are served at once.
	maxErrands = 4
	// maxReports bounds the reports that wait to be sent.
	maxReports = 128
)

// servedTrial is a peer's downlink trial, at the node that sends it.
type servedTrial struct {
	sender
	cancel  context.CancelFunc
	renewed chan struct{}
	reports chan report

	// The service's lock guards these.
	epoch, expiry time.Time
	last          int
}

// takeOrder starts or renews a served trial. A peer's new trial replaces its old one.
func (s *Service) takeOrder(a agent.Arrival) error {
	o, err := s.admit(a)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	e := s.serving[a.From]
	switch {
	case s.node == nil || s.ctx.Err() != nil:
		return agent.ErrBusy
	case e == nil && len(s.serving) == maxErrands:
		return fmt.Errorf("the far end is sending trials to %d other peers, which is its limit", maxErrands)
	case e == nil || e.id != o.ID:
		if e != nil {
			e.cancel()
		}
		ctx, cancel := context.WithCancel(s.ctx)
		e = &servedTrial{
			sender: sender{node: s.node, id: o.ID, plan: o.Plan}, cancel: cancel, last: o.Plan.messages(),
			renewed: make(chan struct{}, 1), reports: make(chan report, maxReports),
		}
		s.serving[a.From] = e
		s.workers.Go(func() { s.serve(ctx, e) })
	}
	// The order's own delay is known, so the two schedules agree without synchronised clocks.
	now := time.Now()
	e.epoch, e.expiry, e.last = now.Add(-a.Delay-time.Duration(o.At)), now.Add(lease), min(e.last, o.Last)
	select {
	case e.renewed <- struct{}{}:
	default:
	}
	return nil
}

// admit reads an order, and holds it to this node's bounds.
func (s *Service) admit(a agent.Arrival) (o order, err error) {
	if !s.options.Serve {
		return o, errors.New("the far end sends no downlink trials; set trial.serve = true there")
	}
	if err := decode(a.Data, &o); err != nil {
		return o, err
	}
	if o.Plan, err = o.Plan.Complete(s.config.Scheme); err != nil {
		return o, err
	}
	o.Plan.To = a.From
	rate := int64(8 * float64(o.Plan.Size) / time.Duration(o.Plan.Interval).Seconds())
	if o.Plan.Direction == Both {
		rate /= 2
	}
	switch {
	case o.Plan.Direction == Up:
		return o, errors.New("the order asks for no downlink messages")
	case o.Plan.Size > s.config.Limits.ObjectSize:
		return o, fmt.Errorf("%d bytes are over the far end's limits.object_size of %d", o.Plan.Size, s.config.Limits.ObjectSize)
	case rate > s.config.Rate:
		return o, fmt.Errorf("the trial asks for %.1f Mbit/s, over the far end's link.rate of %s; lengthen the interval", float64(rate)/1e6, units.FormatRate(s.config.Rate))
	}
	return o, nil
}

func (s *Service) serve(ctx context.Context, e *servedTrial) {
	defer e.cancel()
	var sending, reporting sync.WaitGroup
	reporting.Go(func() { e.sendReports(ctx) })
	for seq := s.await(ctx, e, 1); seq != 0; seq = s.await(ctx, e, seq+1) {
		w := e.open()
		sending.Go(func() {
			_, part, err := e.send(ctx, seq, w)
			r := report{Seq: seq, Sending: part}
			if err != nil {
				r.Error = fmt.Sprintf("at the far end: %.160s", err)
			}
			select {
			case e.reports <- r:
			default: // its record does without
			}
		})
	}
	sending.Wait()
	close(e.reports)
	reporting.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.serving[e.plan.To] == e {
		delete(s.serving, e.plan.To)
	}
	maps.DeleteFunc(s.free, func(_ string, free time.Time) bool { return time.Since(free) > time.Minute })
}

// await returns the next downlink message from seq on once it is due, or zero
// if the served trial is over.
func (s *Service) await(ctx context.Context, e *servedTrial, seq int) int {
	for ctx.Err() == nil {
		var wait time.Duration
		if seq, wait = s.next(e, seq); wait <= 0 {
			return seq
		}
		select {
		case <-time.After(wait):
		case <-e.renewed:
		case <-ctx.Done():
		}
	}
	return 0
}

// next skips the messages whose time has passed. If it returns no wait, it has
// charged the message to the peer, so that no run of orders exceeds the link's rate.
func (s *Service) next(e *servedTrial, seq int) (_ int, wait time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now, interval := time.Now(), time.Duration(e.plan.Interval)
	if passed := now.Sub(e.epoch) - max(interval/4, 50*time.Millisecond); passed > 0 {
		seq = max(seq, int(min(passed, maxDuration)/interval)+2)
	}
	due, _, direction := e.plan.slot(seq)
	for direction != Down {
		seq++
		due, _, direction = e.plan.slot(seq)
	}
	if seq > e.last || !now.Before(e.expiry) {
		return 0, 0
	}
	free := s.free[e.plan.To]
	if wait = max(e.epoch.Add(due).Sub(now), free.Sub(now)); wait > 0 {
		return seq, min(wait, e.expiry.Sub(now))
	}
	cost := time.Duration(8*e.plan.Size) * time.Second / time.Duration(s.config.Rate)
	burst := max(time.Second, time.Duration(len(e.plan.Schemes))*cost)
	if earliest := now.Add(-burst); free.Before(earliest) {
		free = earliest
	}
	s.free[e.plan.To] = free.Add(cost)
	return seq, 0
}

// sendReports sends each report as its message ends, when the link is idle.
func (e *servedTrial) sendReports(ctx context.Context) {
	for first := range e.reports {
		batch := reports{ID: e.id, Reports: []report{first}}
		for range len(e.reports) {
			batch.Reports = append(batch.Reports, <-e.reports)
		}
		_ = tell(ctx, &e.sender, e.plan.To, kindReports, batch, reportWait) // a record says so if its report is missing
	}
}
