package trial

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/bcdir/bcdir/agent/internal/syntax/units"
)

// Summary tallies a trial's records in bounded memory. The zero value is ready for use.
type Summary struct{ tallies []*tally }

// Row is the outcome of one scheme in one direction.
type Row struct {
	Scheme    string  `json:"scheme"`
	Direction string  `json:"direction"`
	Messages  int     `json:"messages"`
	OnTime    int     `json:"on_time"`
	Share     float64 `json:"on_time_share"`
	// A quantile is nil if the message of that rank never arrived.
	DelayP50 *float64 `json:"delay_p50_ms"`
	DelayP95 *float64 `json:"delay_p95_ms"`
	Overhead *float64 `json:"overhead"`
}

type tally struct {
	Row
	delays       map[float64]int // by milliseconds, to three digits
	air, arrived int64           // bytes, of the messages whose air bytes are known
}

// Add counts a record.
func (s *Summary) Add(r *Record) {
	i := slices.IndexFunc(s.tallies, func(t *tally) bool { return t.Scheme == r.Scheme && t.Direction == r.Direction })
	if i < 0 {
		i = len(s.tallies)
		s.tallies = append(s.tallies, &tally{Row: Row{Scheme: r.Scheme, Direction: r.Direction}, delays: map[float64]int{}})
	}
	t := s.tallies[i]
	if t.Messages++; r.OnTime {
		t.OnTime++
	}
	if r.Delay != nil {
		ms := max(units.Milliseconds(time.Duration(*r.Delay)), 0.001)
		scale := math.Pow(10, 2-math.Floor(math.Log10(ms)))
		t.delays[math.Round(ms*scale)/scale]++
	}
	if r.AirBytes != nil {
		if t.air += *r.AirBytes; r.Delay != nil {
			t.arrived += r.Bytes
		}
	}
}

// Rows returns the tallies so far.
func (s *Summary) Rows() []Row {
	rows := make([]Row, len(s.tallies))
	for i, t := range s.tallies {
		rows[i] = t.Row
		rows[i].Share = float64(t.OnTime) / float64(t.Messages)
		rows[i].DelayP50, rows[i].DelayP95 = t.quantile(0.5), t.quantile(0.95)
		if t.arrived > 0 {
			rows[i].Overhead = rounded(new(float64(t.air)/float64(t.arrived) - 1))
		}
	}
	return rows
}

func (t *tally) quantile(q float64) *float64 {
	rank := int(math.Ceil(q*float64(t.Messages) - 1e-9))
	for _, ms := range slices.Sorted(maps.Keys(t.delays)) {
		if rank -= t.delays[ms]; rank <= 0 {
			return rounded(&ms)
		}
	}
	return nil
}
