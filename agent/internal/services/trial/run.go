package trial

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent"
)

const (
	// connectWait lets a trial begin straight after its agent does.
	connectWait = 2 * time.Second
	// maxOpen bounds the messages that have no record yet. The schedule waits at it.
	maxOpen = 1000
)

// run is a trial at the node that started it.
type run struct {
	sender
	service *Service
	began   time.Time
	abort   context.CancelCauseFunc

	stopping context.Context // ends when no more messages should start
	stop     context.CancelCauseFunc

	emitting sync.Mutex
	emit     func(Line) error
	gpsFault string // as last noted

	state    sync.Mutex
	epoch    time.Time // of the schedule, which slips when a message is held
	last     int       // the last seq that will start
	expected map[int]*download
}

func newRun(s *Service, plan Plan, emit func(Line) error, abort context.CancelCauseFunc) *run {
	r := &run{
		sender: sender{node: s.node, id: rand.Uint32(), plan: plan}, service: s, emit: emit, abort: abort,
		last: plan.messages(), expected: map[int]*download{},
	}
	r.stopping, r.stop = context.WithCancelCause(context.Background())
	return r
}

func (r *run) run(ctx context.Context) error {
	defer r.stop(nil)
	defer context.AfterFunc(ctx, func() { r.stop(context.Cause(ctx)) })()
	for limit := time.Now().Add(connectWait); time.Now().Before(limit) && !r.farEnd().Connected; {
		if !sleep(r.stopping, time.Now().Add(10*time.Millisecond)) {
			break
		}
	}
	r.epoch = time.Now()
	finishOrders, err := r.startOrders(ctx)
	if err != nil {
		return err
	}
	r.began = r.due(1)
	r.event("start", Event{Format: format, Version: r.service.options.Version, Node: r.service.config.Name, Settings: &r.plan})

	var open sync.WaitGroup
	started := r.schedule(ctx, &open)
	finishOrders(started)
	open.Wait()
	end := Event{Reason: "done"}
	if err = context.Cause(r.stopping); ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	if errors.Is(err, errStopped) {
		end.Reason, err = "stopped", nil
	} else if err != nil {
		end = Event{Reason: "failed", Text: err.Error()}
	}
	r.event("end", end)
	return err
}

func (r *run) due(seq int) time.Time {
	r.state.Lock()
	defer r.state.Unlock()
	offset, _, _ := r.plan.slot(seq)
	return r.epoch.Add(offset)
}

// schedule starts each message at its time, whatever became of the last, so
// that an outage is sampled as often as the rest. It returns how many it started.
func (r *run) schedule(ctx context.Context, open *sync.WaitGroup) (started int) {
	room := make(chan struct{}, maxOpen)
	for seq := 1; seq <= r.plan.messages(); seq++ {
		r.expect(seq)
		due := r.due(seq)
		if !sleep(r.stopping, due) || time.Since(r.began) >= r.plan.length() {
			break
		}
		room <- struct{}{}
		if late := time.Since(due); late > time.Duration(r.plan.Interval)/2 && (r.plan.Direction == Up || late > time.Second) {
			r.state.Lock()
			r.epoch = r.epoch.Add(late) // catching up would send a burst
			r.state.Unlock()
		}
		line, w := r.handOver(seq)
		ended, end := context.WithCancel(r.stopping)
		open.Go(func() {
			defer func() { <-room }()
			if line.Direction == Up {
				r.upload(ctx, line.Record, w)
			} else {
				r.download(ctx, line.Record, w)
			}
			end()
			r.finish(line)
		})
		if started = seq; r.plan.Crowded() {
			sleep(ended, time.Now().Add(r.plan.lifetime()))
		}
	}
	return started
}

// handOver begins a record with what is known as its message starts.
func (r *run) handOver(seq int) (Line, *window) {
	_, scheme, direction := r.plan.slot(seq)
	line, w := newLine("message", r.began), r.open()
	line.Record = &Record{
		Seq: seq, Scheme: scheme, Direction: direction, Bytes: r.plan.Size,
		SINR: rounded(w.first.SINRDB), Load: rounded(w.first.Load),
	}
	if position := r.service.options.Position; position != nil {
		if fix, err := position(); err == nil {
			line.Latitude, line.Longitude, line.FixAge = &fix.Latitude, &fix.Longitude, new(Millis(fix.Age.Round(time.Millisecond)))
			if fix.HasSpeed {
				line.Speed = rounded(&fix.Speed)
			}
		}
	}
	return line, w
}

func (r *run) upload(ctx context.Context, record *Record, w *window) {
	result, sending, err := r.send(ctx, record.Seq, w)
	record.Sending, record.OnTime, record.Unconfirmed = sending, result.OnTime, result.Unconfirmed
	if result.Delivered {
		record.Delay = new(Millis(result.Delay))
	} else {
		record.Outage = w.silent()
	}
	if err != nil {
		record.Error = err.Error()
	}
	r.locate(record, w, result.To)
	if errors.Is(err, agent.ErrRefused) && !r.plan.roams() { // as every later one would be
		r.stop(err)
	}
}

// locate says by which paths a message went, and which peer it met, if that is known and may vary.
func (r *run) locate(record *Record, w *window, peer string) {
	if peer = cmp.Or(peer, w.first.Name); peer == w.first.Name {
		record.Paths = w.paths()
	}
	if r.plan.roams() {
		record.Peer = peer
	}
}

func (r *run) finish(line Line) {
	if line.Delay != nil && line.AirBytes != nil {
		line.Overhead = rounded(new(float64(*line.AirBytes)/float64(line.Bytes) - 1))
	}
	r.write(line)
	r.notePosition()
}

// notePosition says in the log why positions are missing, and when they return.
func (r *run) notePosition() {
	if r.service.options.Position == nil {
		return
	}
	fault, text := "", "gpsd has a fix"
	if _, err := r.service.options.Position(); err != nil {
		fault, text = err.Error(), err.Error()
	}
	r.state.Lock()
	changed := fault != r.gpsFault
	r.gpsFault = fault
	r.state.Unlock()
	if changed {
		r.event("note", Event{Text: text})
	}
}

func (r *run) event(kind string, e Event) {
	line := newLine(kind, r.began)
	line.Event = &e
	r.write(line)
}

func (r *run) write(line Line) {
	r.emitting.Lock()
	defer r.emitting.Unlock()
	if r.emit == nil {
		return
	}
	if err := r.emit(line); err != nil {
		r.emit = nil
		r.abort(err)
	}
}
