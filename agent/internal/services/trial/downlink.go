package trial

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent"
)

// The node that runs a trial repeats an order, and the far end follows the same
// schedule for as long as orders come. So a downlink message does not depend on
// the uplink of its moment, and a far end that restarts joins in again.

const (
	// orderLead lets the first order arrive before the first message is due.
	orderLead  = 500 * time.Millisecond
	orderEvery = time.Second
	// followEvery is how often a trial that follows the vehicle looks for a new roadside unit.
	followEvery = 50 * time.Millisecond
	// reportWait is how long after a message's lifetime its record waits for the far end's part.
	reportWait = 2 * time.Second
)

// order asks for a plan's downlink messages.
type order struct {
	ID   uint32 `json:"id"`
	Plan Plan   `json:"plan"`
	// At is the schedule's time when the order was handed over.
	At   Millis `json:"at_ms"`
	Last int    `json:"last"`
}

// reports is the far end's part of some records.
type reports struct {
	ID      uint32   `json:"id"`
	Reports []report `json:"reports"`
}

type report struct {
	Seq   int    `json:"seq"`
	Error string `json:"error,omitempty"`
	Sending
}

// download is a downlink message that has no record yet. The run's state guards it.
type download struct {
	from     string // the first peer to send it or report on it
	delay    *Millis
	report   report
	reported chan struct{} // closed once report is set
}

// claim reports whether the message is a peer's. At a hand-over, two roadside units may both send it.
func (d *download) claim(peer string) bool {
	d.from = cmp.Or(d.from, peer)
	return d.from == peer
}

// startOrders places the first order, and keeps renewing it. The caller tells
// finish the last seq that it started.
func (r *run) startOrders(ctx context.Context) (finish func(last int), err error) {
	if r.plan.Direction == Up {
		return func(int) {}, nil
	}
	r.epoch = r.epoch.Add(orderLead)
	ordered := r.farEnd().Name
	if err := r.order(r.stopping, r.plan.To, r.last, orderLead); errors.Is(err, agent.ErrRefused) {
		return nil, err
	}
	if now := time.Now(); now.After(r.epoch) {
		r.epoch = now
	}
	renewing, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		r.renew(renewing, ordered)
	}()
	return func(last int) {
		cancel()
		<-done
		if last < r.last {
			_ = r.order(context.WithoutCancel(ctx), r.plan.To, last, orderLead) // or else the order runs out
		}
	}, nil
}

// renew repeats the order until ctx ends. When the vehicle moves on from the peer that
// was last ordered, the new one gets the order at once, and the old one is told to stop.
func (r *run) renew(ctx context.Context, ordered string) {
	var dismissals sync.WaitGroup
	defer dismissals.Wait()
	step, refusal := orderEvery, ""
	if r.plan.roams() {
		step = followEvery
	}
	for placed, next := time.Now(), time.Now().Add(step); sleep(ctx, next); {
		next = time.Now().Add(step)
		if old, now := ordered, r.farEnd().Name; now != "" && now != old {
			if ordered = now; old != "" {
				dismissals.Go(func() { _ = r.order(ctx, old, 0, orderEvery) }) // or else its order runs out
			}
		} else if time.Since(placed) < orderEvery {
			continue
		}
		placed = time.Now()
		switch err := r.order(ctx, r.plan.To, r.last, orderEvery); {
		case !errors.Is(err, agent.ErrRefused):
		case !r.plan.roams():
			r.stop(err)
		case err.Error() != refusal: // the next roadside unit may take it
			refusal = err.Error()
			r.event("note", Event{Text: refusal})
		}
	}
}

// order asks a peer for the downlink messages up to seq last.
func (r *run) order(ctx context.Context, to string, last int, patience time.Duration) error {
	plan := r.plan
	plan.To = "" // a peer's name is local
	return tell(ctx, &r.sender, to, kindOrder, order{ID: r.id, Plan: plan, At: Millis(time.Since(r.due(1))), Last: last}, patience)
}

// expect makes room for message seq and for those due in the second after it,
// since the far end's clock may run a little ahead.
func (r *run) expect(seq int) {
	r.state.Lock()
	defer r.state.Unlock()
	for next := seq + int(time.Second/time.Duration(r.plan.Interval)) + 1; next >= seq && r.plan.Direction != Up; next-- {
		if _, _, direction := r.plan.slot(next); direction == Down && r.expected[next] == nil {
			r.expected[next] = &download{reported: make(chan struct{})}
		}
	}
}

// download takes the outcome from what arrived here, and the rest from the far end.
func (r *run) download(ctx context.Context, record *Record, w *window) {
	r.state.Lock()
	d := r.expected[record.Seq]
	r.state.Unlock()
	lifetime := time.AfterFunc(r.plan.lifetime(), func() { r.close(w) })
	defer lifetime.Stop()
	select {
	case <-d.reported:
	case <-time.After(r.plan.lifetime() + reportWait):
	case <-ctx.Done():
	}
	r.close(w)

	r.state.Lock()
	defer r.state.Unlock()
	delete(r.expected, record.Seq)
	record.Delay, record.Sending, record.Error = d.delay, d.report.Sending, d.report.Error
	record.OnTime = d.delay != nil && *d.delay <= r.plan.Deadline
	record.Outage = d.delay == nil && w.silent()
	r.locate(record, w, d.from)
	switch {
	case d.report.Seq != 0:
	case ctx.Err() != nil:
		record.Error = context.Cause(ctx).Error()
	default:
		record.Error = "the far end sent no report"
	}
}

// takeObject discards an object, which the agent has verified.
func (s *Service) takeObject(a agent.Arrival) error {
	var id uint32
	var seq int
	r := s.runFor(a.From)
	if _, err := fmt.Sscanf(a.Name, "%d-%d", &id, &seq); err == nil && r != nil && r.id == id {
		r.state.Lock()
		defer r.state.Unlock()
		if d := r.expected[seq]; d != nil && d.delay == nil && a.Size == r.plan.Size && d.claim(a.From) {
			d.delay = new(Millis(a.Delay))
		}
	}
	return nil
}

func (s *Service) takeReports(a agent.Arrival) error {
	var batch reports
	if err := decode(a.Data, &batch); err != nil {
		return err
	}
	r := s.runFor(a.From)
	if r == nil || r.id != batch.ID {
		return nil
	}
	r.state.Lock()
	defer r.state.Unlock()
	for _, report := range batch.Reports {
		if d := r.expected[report.Seq]; d != nil && d.report.Seq == 0 && d.claim(a.From) {
			report.Action, report.Error = fmt.Sprintf("%.80s", report.Action), fmt.Sprintf("%.200s", report.Error)
			d.report = report
			close(d.reported)
		}
	}
	return nil
}

func decode[T order | reports](data []byte, value *T) error {
	const maxControl = 64 << 10
	if len(data) > maxControl {
		return fmt.Errorf("a trial's control message is at most %d bytes", maxControl)
	}
	if err := json.Unmarshal(data, value); err != nil {
		return fmt.Errorf("cannot read the trial's control message: %w", err)
	}
	return nil
}
