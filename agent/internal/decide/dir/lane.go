package dir

import (
	"math"
	"slices"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

// maxAckDelay is the longest that QUIC holds an acknowledgement back.
const maxAckDelay = 25 * time.Millisecond

// pathSet has a bit for each Path.ID.
type pathSet uint16

func (s pathSet) has(id int) bool     { return s&(1<<id) != 0 }
func (s pathSet) with(id int) pathSet { return s | 1<<id }

// lane is what a Sender knows of one path.
type lane struct {
	Path
	estimator estimator
	seen      estimator // without the prior
	channel   Channel   // the estimator's

	flying   int           // symbols whose fate is open
	ackEvery int           // as the receiver was last told
	queue    time.Duration // Backlog, and the symbols sent since that was measured
	sentAt   time.Duration // when any datagram last left

	stalls stalls
}

// lane returns a path's, with its latest measurements.
func (s *Sender) lane(path Path) *lane {
	l := s.laneOf(path.ID)
	if l == nil {
		l = &lane{estimator: newEstimator()}
		l.channel = l.estimator.channel()
		s.lanes = append(s.lanes, l)
		// A new path may lead to a receiver that has started afresh, and forgotten what it stored.
		for _, p := range s.live {
			if p.mayHaveArrived() {
				p.header.Flags |= wire.FlagRetry
			}
		}
	}
	l.Path = path
	return l
}

func (s *Sender) laneOf(id int) *lane {
	for _, l := range s.lanes {
		if l.ID == id {
			return l
		}
	}
	return nil
}

// Observe takes a path's latest measurements. Give it every path's before asking any for a datagram.
func (s *Sender) Observe(now time.Duration, path Path) {
	l := s.lane(path)
	if l.queue = path.Backlog; len(s.lanes) > 1 {
		l.stalls.observe(now, l.stalledFor(), l.flying > 0 && !l.Stalled)
	}
}

// Drop forgets a path, and counts what is in flight on it as lost.
func (s *Sender) Drop(id int) {
	if s.laneOf(id) == nil {
		return
	}
	s.lanes = slices.DeleteFunc(s.lanes, func(l *lane) bool { return l.ID == id })
	for _, p := range s.live {
		for i := range p.blocks {
			for symbol := range wire.IDs {
				p.blocks[i].settle(id, uint8(symbol), false)
			}
		}
		leg := p.on(id)
		leg.headersFlying, leg.headersSent, leg.flying, p.outcome.Tallies[id] = 0, 0, 0, Tally{}
	}
}

// Losses are a path's loss estimates.
type Losses struct {
	// Channel is the loss that the sender plans for. It blends a short and a long memory.
	Channel, Recent, Lasting Channel
	// Seen is the share of symbols lost of late. Unlike Channel, it assumes none at first.
	Seen float64
}

// Losses returns a path's.
func (s *Sender) Losses(path Path) Losses {
	l := s.lane(path)
	losses := Losses{Channel: l.channel, Recent: l.estimator.short.channel(), Lasting: l.estimator.long.channel()}
	if l.seen.long.symbols > 0 {
		losses.Seen = l.seen.channel().Loss
	}
	return losses
}

func (l *lane) observe(arrived bool) {
	l.flying = max(l.flying-1, 0)
	l.estimator.observe(arrived)
	l.seen.observe(arrived)
	l.channel = l.estimator.channel()
}

// delay is how long a symbol that is sent now takes to arrive, less its own airtime.
func (l *lane) delay() time.Duration { return l.queue + l.MinRTT/2 + l.Jitter }

// ackGap is the usual time between acknowledgements.
func (l *lane) ackGap() time.Duration {
	return min(time.Duration(max(l.ackEvery, 2))*l.Interval, maxAckDelay+l.Interval)
}

// stalledFor is how much of the present silence is delay. That from bursts of loss is left out, since spare symbols cover it.
func (l *lane) stalledFor() time.Duration {
	const often = 0.05
	return l.Overdue - l.ackGap() - time.Duration(3*l.channel.Burst*min(l.channel.Loss/often, 1)*float64(l.Interval))
}

// patience is how far overdue an acknowledgement can be on a path that works.
func (l *lane) patience() time.Duration {
	return l.ackGap() + 4*l.Jitter + time.Duration(2*l.channel.Burst*float64(l.Interval)) + 8*time.Millisecond
}

// doubted reports whether the path has been silent for so long that nothing should wait for it.
func (l *lane) doubted() bool { return l.Stalled || l.Overdue > l.patience() }

// risk is the chance that a path will take slack longer than expected, over work that should take it so long.
func (l *lane) risk(work, slack time.Duration) float64 {
	scatter := math.Sqrt(float64(l.Scatter) * float64(work))
	return max(l.stalls.beyond(slack)/l.stalls.beyond(l.stalledFor()), math.Erfc(float64(slack)/(scatter+1)/math.Sqrt2)/2)
}
