package triallog

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/bcdir/bcdir/lab/internal/stats"
	"github.com/bcdir/bcdir/radio"
	"github.com/bcdir/bcdir/radio/emu"
)

// streamOverhead is what a stream spends on a link that loses nothing.
const streamOverhead = 0.04

// Link is the link that a trial met. A value that its log does not tell is zero.
type Link struct {
	Phases        []emu.Phase // with no rate
	Rate          int64
	RTT, Deadline time.Duration
	Size          int
}

// Link turns each record into a phase that lasts until the next. A log has the
// share of loss but not its pattern, so bursts end with the chance beta each millisecond.
func (t *Trial) Link(beta float64) (Link, error) {
	if len(t.Messages) < 2 || !t.Timed() {
		return Link{}, errors.New("a replay needs at least two records, and t_ms in each")
	}
	messages := slices.SortedStableFunc(slices.Values(t.Messages), func(a, b *Message) int { return cmp.Compare(a.At, b.At) })
	lossOf := func(m *Message) Value { return m.Loss }
	if !slices.ContainsFunc(messages, func(m *Message) bool { return m.Loss.Known() }) {
		lossOf = func(m *Message) Value { return max(1-(1+streamOverhead)/max(1+m.Overhead, 1), 0) } // a stream sends again what is lost
	}
	first := slices.IndexFunc(messages, func(m *Message) bool { return lossOf(m).Known() })
	if first < 0 {
		return Link{}, errors.New("no record has a loss or an overhead, so the log says nothing of its link")
	}
	link := Link{
		Rate:     int64(math.Round(10*quantile(messages, func(m *Message) Value { return m.Rate }, 0.5))) * 1e5,
		RTT:      milliseconds(quantile(messages, func(m *Message) Value { return m.RTT }, 0.1)).Round(100 * time.Microsecond),
		Deadline: milliseconds(t.Settings.DeadlineMS), Size: int(messages[0].Bytes),
	}
	loss, step := float64(lossOf(messages[first])), time.Duration(0)
	for i, m := range messages {
		if value := lossOf(m); value.Known() {
			loss = float64(value)
		}
		if i+1 < len(messages) {
			step = milliseconds(float64(messages[i+1].At - m.At))
		}
		phase := emu.Phase{Duration: max(step, time.Microsecond), Outage: m.Outage, Alpha: min(beta*loss/(1-loss), 1), Beta: beta}
		phase.Reading = radio.Reading{HasSINR: m.SINR.Known(), HasLoad: m.Load.Known()}
		if m.SINR.Known() {
			phase.Reading.SINR = float64(m.SINR)
		}
		if m.Load.Known() {
			phase.Reading.Load = float64(m.Load)
		}
		link.Phases = append(link.Phases, phase)
	}
	return link, nil
}

func milliseconds(ms float64) time.Duration { return time.Duration(min(ms, 86_400e3) * 1e6) }

// quantile is zero if no message has the value.
func quantile(messages []*Message, of func(*Message) Value, q float64) float64 {
	var known []float64
	for _, m := range messages {
		if v := of(m); v.Known() {
			known = append(known, float64(v))
		}
	}
	if known == nil {
		return 0
	}
	return stats.Quantile(known, q).Value
}
