package experiment

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/bcdir/bcdir/lab/internal/contender"
	"github.com/bcdir/bcdir/radio/emu"
)

const (
	// connectTime comes before the first message.
	connectTime = 2 * time.Second
	// drainTime bounds the wait for a backlog after the last.
	drainTime = time.Minute
	// maxBacklog bounds the bytes of the objects that a sender has not done with,
	// because a rival that refuses nothing would fill the memory under overload.
	maxBacklog = 256 << 20
)

// series is one run of a cell, on one connection.
type series struct {
	Cell
	mayOverrun bool
	stateDir   string

	air   *emu.Link
	epoch time.Time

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
	if s.air, err = emu.New(s.Profile); err != nil {
		return err
	}
	defer s.air.Close()
	s.epoch, s.samples = time.Now(), make([]Sample, s.Warm+s.Count)

	roadside, options := s.air.Attach(emu.Roadside), contender.Options{Seed: s.Profile.Seed}
	receiver, err := s.Contender.Listen(roadside, 1, options, s.arrived)
	if err != nil {
		return err
	}
	if options.StateDir = s.stateDir; !s.NoRadio {
		options.Radio = s.air
	}
	sender, err := s.Contender.Dial(s.air.Attach(emu.Vehicle), roadside.LocalAddr(), 0, options)
	if err != nil {
		return errors.Join(err, receiver.Close())
	}
	var sends sync.WaitGroup
	err = s.handOver(sender, bound, &sends)
	err = errors.Join(err, sender.Close(), receiver.Close())
	sends.Wait()
	bound.schedule(s.samples[:s.Warm], s.Deadline)
	bound.schedule(s.samples[s.Warm:], s.Deadline)
	return cmp.Or(s.fault, err)
}

// handOver gives the sender each message at its time, whatever became of the last.
func (s *series) handOver(sender *contender.Sender, bound ideal, sends *sync.WaitGroup) error {
	time.Sleep(connectTime)
	overruns := 0
	for seq := range s.samples {
		start, before := time.Since(s.epoch), s.airBytes()
		s.update(seq, func(m *Sample) {
			if m.Start, m.Busy = start, s.sending >= maxBacklog/s.Size; !m.Busy {
				s.sending++
				sends.Go(func() { s.send(sender, seq) })
			}
		})
		time.Sleep(s.Interval)
		if s.Fixed && seq == len(s.samples)-1 {
			s.drain()
		}
		s.update(seq, func(m *Sample) {
			m.Bytes = s.airBytes() - before
			// An outage excuses a message.
			if s.mayOverrun && !m.Arrived && bound.delivers(start, s.Interval/2) {
				overruns++
			}
		})
		if overruns > max(len(s.samples)/100, 1) {
			return errOverrun
		}
	}
	return nil
}

func (s *series) send(sender *contender.Sender, seq int) {
	ctx := context.Background()
	if !s.Fixed {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, s.Interval-ms)
		defer cancel()
	}
	result, err := sender.Send(ctx, contender.Message{Seq: seq, Size: s.Size, Deadline: s.Deadline, DeliverLate: !s.Drop})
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
		s.update(0, func(*Sample) { s.fault = errors.New("the receiver holds an object that was never sent") })
		return
	}
	s.update(a.Seq, func(m *Sample) {
		if !m.Arrived {
			m.Arrived, m.Delay = true, a.At.Sub(s.epoch)-m.Start
		}
	})
}

func (s *series) update(seq int, change func(*Sample)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.samples[seq])
}

func (s *series) airBytes() int64 {
	return s.air.Stats(emu.Vehicle).Bytes + s.air.Stats(emu.Roadside).Bytes
}
