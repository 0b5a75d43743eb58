package experiment

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/bcdir/bcdir/lab/internal/contender"
)

const (
	// drainTime bounds the wait for a backlog after the last.
	drainTime = time.Minute
	// maxBacklog bounds the bytes of the objects that a sender has not done with,
	// because a rival that refuses nothing would fill the memory under overload.
	maxBacklog = 256 << 20
)

var errCorrupt = errors.New("the receiver holds an object that was never sent")

// series is one run of a cell, on one connection.
type series struct {
	Cell
	mayOverrun bool
	stateDir   string

	testbed

	mu      sync.Mutex
	samples []Sample
	sending int
	fault   error
}

func (s *series) run() error {
	bound, err := s.ideal()
	if err != nil {
		return err
	}
	s.samples = make([]Sample, s.Warm+s.Count)
	var sends sync.WaitGroup
	if err = s.open(s.Cell, contender.Options{StateDir: s.stateDir}, s.arrived); err == nil {
		err = s.handOver(bound, &sends)
	}
	err = errors.Join(err, s.close())
	sends.Wait()
	if err = cmp.Or(s.fault, err); err != nil {
		return err
	}
	bound.schedule(s.samples[:s.Warm], s.Deadline)
	bound.schedule(s.samples[s.Warm:], s.Deadline)
	return nil
}

// handOver gives the sender each message at its time, whatever became of the last.
func (s *series) handOver(bound ideal, sends *sync.WaitGroup) error {
	overruns, next := 0, time.Now()
	for seq := range s.samples {
		start, before := time.Since(s.epoch), s.traffic()
		s.update(seq, func(m *Sample) {
			if m.Start, m.Busy = start, s.sending >= maxBacklog/s.Size; !m.Busy {
				s.sending++
				sends.Go(func() { s.send(seq) })
			}
		})
		next = next.Add(s.Interval)
		time.Sleep(time.Until(next))
		if s.Fixed && seq == len(s.samples)-1 {
			s.drain()
		}
		s.update(seq, func(m *Sample) {
			m.Traffic = s.traffic().since(before)
			// An outage excuses a message.
			if s.mayOverrun && !m.Arrived && bound.delivers(start, s.Interval/2) {
				overruns++
			}
		})
		if overruns > max(len(s.samples)/100, 1) {
			return errOverrun
		}
		if s.failed() {
			return nil
		}
	}
	return nil
}

func (s *series) send(seq int) {
	ctx := context.Background()
	if !s.Fixed {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, s.Interval-ms)
		defer cancel()
	}
	result, err := s.testbed.send(ctx, contender.Message{Seq: seq, Size: s.Size, Deadline: s.Deadline, DeliverLate: !s.Drop})
	s.update(seq, func(m *Sample) {
		m.Rounds, m.Shed, m.Busy, s.fault = result.Rounds, result.Shed, result.Busy, cmp.Or(s.fault, err)
		if m.Shed {
			m.Told = time.Since(s.epoch) - m.Start
		}
		s.sending--
	})
}

// drain waits until the sender has done, and every message has arrived or been dropped.
func (s *series) drain() {
	for end := time.Now().Add(drainTime); time.Now().Before(end); time.Sleep(50 * ms) {
		s.mu.Lock()
		missing := slices.ContainsFunc(s.samples, func(m Sample) bool { return !m.Arrived && !m.Shed && !m.Busy })
		idle := s.sending == 0 && (!missing || s.Drop && s.Contender.Drops)
		s.mu.Unlock()
		if idle {
			return
		}
	}
}

func (s *series) arrived(a contender.Arrival) {
	if a.Corrupt {
		s.update(0, func(*Sample) { s.fault = errCorrupt })
		return
	}
	s.update(a.Seq, func(m *Sample) {
		if !m.Arrived {
			m.Arrived, m.Delay = true, a.At.Sub(s.epoch)-m.Start
		}
	})
}

func (s *series) failed() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.fault != nil
}

func (s *series) update(seq int, change func(*Sample)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.samples[seq])
}
