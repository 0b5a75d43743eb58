package trial

import (
	"math"
	"time"
)

// format numbers the log's layout. Fields may be added without changing it.
const format = 1

// Line is one line of a log: a message's Record, or else an Event.
type Line struct {
	Kind string `json:"kind"` // message, start, note or end
	// At is the monotonic time since the trial began, and Time the wall clock's, which may jump.
	At   Millis `json:"t_ms"`
	Time string `json:"time"`
	*Record
	*Event
}

// Event is the start of a log, a note in it, or its end.
type Event struct {
	Format   int    `json:"format,omitempty"`
	Version  string `json:"version,omitempty"`
	Node     string `json:"node,omitempty"`
	Settings *Plan  `json:"settings,omitempty"`
	Text     string `json:"text,omitempty"`
	// Reason is done, stopped or failed.
	Reason string `json:"reason,omitempty"`
}

// Record is what became of one message. What is unknown is null.
type Record struct {
	Seq         int     `json:"seq"`
	Scheme      string  `json:"scheme"`
	Direction   string  `json:"direction"`
	Bytes       int64   `json:"bytes"`
	OnTime      bool    `json:"on_time"`
	Delay       *Millis `json:"delay_ms"`
	Unconfirmed bool    `json:"unconfirmed,omitempty"`
	Outage      bool    `json:"outage,omitempty"`
	Error       string  `json:"error,omitempty"`

	Overhead *float64 `json:"overhead"`
	Sending
	SINR *float64 `json:"sinr_db"`
	Load *float64 `json:"load"`

	Latitude  *float64 `json:"lat"`
	Longitude *float64 `json:"lon"`
	Speed     *float64 `json:"speed_mps"`
	FixAge    *Millis  `json:"fix_age_ms"`

	// Peer is the roadside unit that the message met, in a trial that follows the vehicle.
	Peer  string `json:"peer,omitempty"`
	Paths []Path `json:"paths,omitempty"`
}

// Sending is what only a message's sender knows.
type Sending struct {
	AirBytes     *int64   `json:"air_bytes"`
	RepairRounds *int     `json:"repair_rounds"`
	Action       string   `json:"action"`
	RTT          *float64 `json:"rtt_ms"`
	Rate         *float64 `json:"rate_mbps"`
	Loss         *float64 `json:"loss"`
}

func newLine(kind string, epoch time.Time) Line {
	now := time.Now()
	return Line{Kind: kind, At: Millis(max(now.Sub(epoch), 0)), Time: now.UTC().Format("2006-01-02T15:04:05.000Z")}
}

// rounded keeps four decimals, which keeps the log short.
func rounded(x *float64) *float64 {
	if x == nil {
		return nil
	}
	return new(math.Round(*x*1e4) / 1e4)
}
