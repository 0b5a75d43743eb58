// Package verdict says in words whether a trial's objects met their deadline, and
// if not, why and where. It claims only what their records show.
package verdict

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// reorderWindow is how far out of order messages may be added. A log has them in order of ending.
const reorderWindow = 1024

// Message is the record of one object. A number that is unknown is NaN.
type Message struct {
	// Log names the trial, if there are several. The messages of one must be added together.
	Log   string
	Seq   int64
	AtMS  float64
	Bytes float64

	OnTime, Arrived, Unconfirmed, Outage bool
	Error                                string

	RTTMS, RateMbps, Loss, SINR float64
	Lat, Lon                    float64
	// Peer is the roadside unit that the message met, in a trial that follows the vehicle.
	Peer string
}

// cause is why a message missed its deadline. The first that applies counts.
type cause int

const (
	outage cause = iota
	failed
	tooSlow
	late
	unconfirmed
	incomplete
	causes
)

// Tally sums up the messages of one scheme at one task, in bounded memory. Set Deadline, and then call Add.
type Tally struct {
	// Deadline is zero if it is unknown.
	Deadline time.Duration

	pending []Message // in the order of Seq
	sums
}

type sums struct {
	messages, missed int
	byCause          [causes]int
	firstError       string
	needMS           mean // of those that were too slow
	// The readings are those of the messages on time, and of the misses that had a link.
	good, bad        readings
	runs             int
	current, longest run
}

type readings struct{ loss, sinr mean }

// run is misses in a row.
type run struct {
	first, last Message
	length      int
}

type mean struct {
	sum   float64
	count int
}

func (m *mean) add(x float64) {
	if !math.IsNaN(x) {
		m.sum, m.count = m.sum+x, m.count+1
	}
}

// value is NaN if nothing was added.
func (m mean) value() float64 { return m.sum / float64(m.count) }

// Add counts a message.
func (t *Tally) Add(m Message) {
	for len(t.pending) == reorderWindow || len(t.pending) > 0 && t.pending[0].Log != m.Log {
		t.count(t.pending[0], t.Deadline)
		t.pending = t.pending[1:]
	}
	i, _ := slices.BinarySearchFunc(t.pending, m.Seq, func(other Message, seq int64) int { return cmp.Compare(other.Seq, seq) })
	t.pending = slices.Insert(t.pending, i, m)
}

// total counts the pending messages too, and leaves the tally as it is.
func (t *Tally) total() sums {
	s := t.sums
	for _, m := range t.pending {
		s.count(m, t.Deadline)
	}
	return s
}

func (s *sums) count(m Message, deadline time.Duration) {
	if s.messages++; m.OnTime {
		s.good.add(m)
		s.current = run{}
		return
	}
	why := m.cause(deadline)
	s.missed++
	s.byCause[why]++
	if why == failed {
		s.firstError = cmp.Or(s.firstError, m.Error)
	} else if why != outage {
		s.bad.add(m)
	}
	if why == tooSlow {
		s.needMS.add(m.leastDelayMS())
	}
	if s.current.length == 0 || s.current.last.Log != m.Log {
		s.current, s.runs = run{first: m}, s.runs+1
	}
	if s.current.last, s.current.length = m, s.current.length+1; s.current.length > s.longest.length {
		s.longest = s.current
	}
}

func (r *readings) add(m Message) {
	r.loss.add(m.Loss)
	r.sinr.add(m.SINR)
}

func (m Message) cause(deadline time.Duration) cause {
	switch {
	case m.Outage:
		return outage
	case m.Error != "" && !m.Arrived:
		return failed
	case deadline > 0 && m.leastDelayMS() > deadline.Seconds()*1e3:
		return tooSlow
	case m.Arrived:
		return late
	case m.Unconfirmed:
		return unconfirmed
	}
	return incomplete
}

// leastDelayMS is the object's time on the link at the estimated rate, with no loss. It is NaN without estimates.
func (m Message) leastDelayMS() float64 {
	if m.RateMbps <= 0 {
		return math.NaN()
	}
	return m.RTTMS/2 + m.Bytes*8/m.RateMbps/1e3
}
