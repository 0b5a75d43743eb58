// Package trial runs field trials: a schedule of objects to and from a peer,
// with a record of what became of each. docs/trials.md gives the method and the
// log's format.
package trial

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/decide/policy"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
)

// Directions, as seen from the node that runs the trial.
const (
	Up   = "up"
	Down = "down"
	Both = "both"
)

const (
	maxSize     = 4 << 20
	maxSchemes  = 16
	maxDeadline = time.Minute
	maxDuration = 24 * time.Hour
	// leastDownInterval bounds the work that one peer can ask of another.
	leastDownInterval = 10 * time.Millisecond
)

// Plan is a trial's settings. Each zero value but To has a default.
type Plan struct {
	To        string   `json:"to"`
	Direction string   `json:"direction"`
	Schemes   []string `json:"schemes"`
	Size      int64    `json:"bytes"`
	Count     int      `json:"count"`
	Duration  Millis   `json:"duration_ms"`
	Interval  Millis   `json:"interval_ms"`
	Deadline  Millis   `json:"deadline_ms"`
	Late      string   `json:"late"`
}

// Millis is a time that is written in JSON as milliseconds.
type Millis time.Duration

// MarshalJSON writes m to the microsecond.
func (m Millis) MarshalJSON() ([]byte, error) {
	return strconv.AppendFloat(nil, units.Milliseconds(time.Duration(m)), 'f', -1, 64), nil
}

// UnmarshalJSON refuses a time of over a year.
func (m *Millis) UnmarshalJSON(text []byte) error {
	ms, err := strconv.ParseFloat(string(text), 64)
	if err != nil || math.Abs(ms) > 366*24*3600e3 {
		return fmt.Errorf("%.40s is not a time in milliseconds", text)
	}
	*m = Millis(math.Round(ms*1e3)) * Millis(time.Microsecond)
	return nil
}

func (m Millis) String() string { return time.Duration(m).String() }

// Complete returns p with its defaults, and its schemes' full names, or says
// what is wrong with it. scheme is the node's own.
func (p Plan) Complete(scheme string) (Plan, error) {
	p.Direction, p.Late = cmp.Or(p.Direction, Up), cmp.Or(p.Late, "drop")
	p.Size, p.Deadline = cmp.Or(p.Size, 100_000), cmp.Or(p.Deadline, Millis(200*time.Millisecond))
	p.Interval = cmp.Or(p.Interval, 2*p.Deadline)
	given := p.Schemes
	if p.Schemes = nil; len(given) == 0 {
		given = []string{scheme}
	}
	if len(given) > maxSchemes {
		return p, invalid("%d schemes are over the limit of %d", len(given), maxSchemes)
	}
	for _, text := range given {
		s, err := policy.ParseScheme(text)
		if err != nil {
			return p, invalid("%v", err)
		}
		if slices.Contains(p.Schemes, s.String()) {
			return p, invalid("scheme %s is given twice", s)
		}
		p.Schemes = append(p.Schemes, s.String())
	}
	if p.Crowded() && p.Direction != Up {
		p.Interval = Millis(p.lifetime()) // two ends cannot wait for each other through an outage
	}
	return p, p.check()
}

func (p Plan) check() error {
	least := Millis(time.Millisecond)
	if p.Direction != Up {
		least = Millis(leastDownInterval)
	}
	switch {
	case strings.HasPrefix(p.To, "@") && !p.roams():
		return invalid("a trial measures the link to one peer at a time, so name it, or %s, in place of %.40s", agent.CurrentRSU, p.To)
	case p.Direction != Up && p.Direction != Down && p.Direction != Both:
		return invalid("direction %.40q is not up, down or both", p.Direction)
	case p.Late != "drop" && p.Late != "deliver":
		return invalid("late %.40q is neither drop nor deliver", p.Late)
	case p.Size < 0 || p.Size > maxSize:
		return invalid("size %s is over a trial's limit of %s", units.FormatSize(p.Size), units.FormatSize(maxSize))
	case p.Deadline < Millis(time.Millisecond) || p.Deadline > Millis(maxDeadline):
		return invalid("deadline %v is outside 1ms to 1m", p.Deadline)
	case p.Interval < least || p.Interval > Millis(time.Hour):
		return invalid("interval %v is outside %v to 1h", p.Interval, least)
	case p.Duration < 0 || p.Duration > Millis(maxDuration):
		return invalid("duration %v is over 24h", p.Duration)
	case p.Count < 0 || p.Count > int(Millis(maxDuration)/p.Interval):
		return invalid("count %d is outside 1 to %d, which takes 24h at this interval", p.Count, int(Millis(maxDuration)/p.Interval))
	}
	return nil
}

// roams reports whether the trial follows the vehicle from one roadside unit to the next.
func (p Plan) roams() bool { return p.To == agent.CurrentRSU }

// Crowded reports whether a message may still be under way when one of another scheme is due.
func (p Plan) Crowded() bool { return len(p.Schemes) > 1 && time.Duration(p.Interval) < p.lifetime() }

// lifetime is how long a message may use the link.
func (p Plan) lifetime() time.Duration {
	if p.Late == "deliver" {
		return time.Duration(max(2*p.Deadline, p.Interval))
	}
	return time.Duration(p.Deadline)
}

func (p Plan) length() time.Duration { return cmp.Or(time.Duration(p.Duration), maxDuration) }

// messages is how many the schedule holds.
func (p Plan) messages() int {
	n := int((Millis(p.length()) + p.Interval - 1) / p.Interval)
	return min(n, cmp.Or(p.Count, n))
}

// slot says when message seq, counted from 1, is due, and what it is. Under Both
// the direction changes after each round of the schemes.
func (p Plan) slot(seq int) (due time.Duration, scheme, direction string) {
	i, direction := seq-1, p.Direction
	if direction == Both {
		direction = [...]string{Up, Down}[i/len(p.Schemes)%2]
	}
	return time.Duration(i) * time.Duration(p.Interval), p.Schemes[i%len(p.Schemes)], direction
}

// planError is a mistake in a Plan.
type planError string

func (e planError) Error() string { return string(e) }
func (planError) Unwrap() error   { return agent.ErrInvalid }

func invalid(format string, args ...any) error { return planError(fmt.Sprintf(format, args...)) }
