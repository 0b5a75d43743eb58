package trial

import (
	"math"
	"slices"
	"time"

	"github.com/bcdir/bcdir/agent/internal/syntax/units"
	"github.com/bcdir/bcdir/internal/verdict"
)

// Verdict says in words how each scheme did in each direction. Set Deadline, and then call Add.
type Verdict struct {
	Deadline time.Duration

	subjects []string
	tallies  []*verdict.Tally
}

// Add counts the line of a message.
func (v *Verdict) Add(line Line) {
	subject := line.Scheme + " " + line.Direction + "link"
	i := slices.Index(v.subjects, subject)
	if i < 0 {
		i = len(v.subjects)
		v.subjects, v.tallies = append(v.subjects, subject), append(v.tallies, &verdict.Tally{Deadline: v.Deadline})
	}
	v.tallies[i].Add(verdict.Message{
		Seq: int64(line.Seq), AtMS: units.Milliseconds(time.Duration(line.At)), Bytes: float64(line.Bytes), Peer: line.Peer,
		OnTime: line.OnTime, Arrived: line.Delay != nil, Unconfirmed: line.Unconfirmed, Outage: line.Outage, Error: line.Error,
		RTTMS: orNaN(line.RTT), RateMbps: orNaN(line.Rate), Loss: orNaN(line.Loss), SINR: orNaN(line.SINR),
		Lat: orNaN(line.Latitude), Lon: orNaN(line.Longitude),
	})
}

// Paragraphs has one for each scheme and direction, in the order of Summary.Rows.
func (v *Verdict) Paragraphs() []string {
	paragraphs := make([]string, len(v.tallies))
	for i, t := range v.tallies {
		paragraphs[i] = t.Words(v.subjects[i])
	}
	return paragraphs
}

func orNaN(x *float64) float64 {
	if x == nil {
		return math.NaN()
	}
	return *x
}
