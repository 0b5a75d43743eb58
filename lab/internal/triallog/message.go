package triallog

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"reflect"
	"strconv"
)

// Value is a number from a log. It is NaN if that has null, or lacks it.
type Value float64

// Known reports whether v is a number.
func (v Value) Known() bool { return !math.IsNaN(float64(v)) }

// UnmarshalJSON leaves v as it is for null.
func (v *Value) UnmarshalJSON(text []byte) error {
	if string(text) == "null" {
		return nil
	}
	x, err := strconv.ParseFloat(string(text), 64)
	if err != nil || math.Abs(x) > 1e15 {
		return &json.UnmarshalTypeError{Value: fmt.Sprintf("value such as %.40s", text), Type: reflect.TypeFor[Value]()}
	}
	*v = Value(x)
	return nil
}

// Message is one message's record.
type Message struct {
	Seq         int64  `json:"seq"`
	At          Value  `json:"t_ms"`
	Time        string `json:"time"`
	Scheme      string `json:"scheme"`
	Direction   string `json:"direction"`
	Bytes       Value  `json:"bytes"`
	OnTime      bool   `json:"on_time"`
	Unconfirmed bool   `json:"unconfirmed"`
	Outage      bool   `json:"outage"`
	Delay       Value  `json:"delay_ms"`
	Overhead    Value  `json:"overhead"`
	AirBytes    Value  `json:"air_bytes"`
	Rounds      Value  `json:"repair_rounds"`
	Action      string `json:"action"`
	RTT         Value  `json:"rtt_ms"`
	Rate        Value  `json:"rate_mbps"`
	Loss        Value  `json:"loss"`
	SINR        Value  `json:"sinr_db"`
	Load        Value  `json:"load"`
	Lat         Value  `json:"lat"`
	Lon         Value  `json:"lon"`
	Speed       Value  `json:"speed_mps"`
	FixAge      Value  `json:"fix_age_ms"`
	Error       string `json:"error"`
	// Peer is set if the trial followed the vehicle, and Paths if there were several or a metered one.
	Peer  string `json:"peer"`
	Paths []Path `json:"paths"`
}

var nan = Value(math.NaN())

var unknown = Message{
	At: nan, Bytes: nan, Delay: nan, Overhead: nan, AirBytes: nan, Rounds: nan, RTT: nan, Rate: nan,
	Loss: nan, SINR: nan, Load: nan, Lat: nan, Lon: nan, Speed: nan, FixAge: nan,
}

// Placed reports whether the message has a position.
func (m *Message) Placed() bool { return m.Lat.Known() && m.Lon.Known() }

func (m *Message) check() error {
	switch {
	case m.Scheme == "" || !m.Bytes.Known():
		return errors.New("a message's record needs scheme and bytes")
	case m.OnTime && !m.Delay.Known():
		return errors.New("on_time is true, but there is no delay_ms")
	case m.Seq < 0 || m.At < 0 || m.Bytes < 0 || m.Delay < 0 || m.AirBytes < 0 || m.RTT < 0 || m.Rate < 0:
		return errors.New("a count, size or time is negative")
	case m.Loss < 0 || m.Loss > 1:
		return fmt.Errorf("loss is %g: it must be from 0 to 1", m.Loss)
	case math.Abs(float64(m.Lat)) > 90 || math.Abs(float64(m.Lon)) > 180:
		return fmt.Errorf("lat %g, lon %g is no position", m.Lat, m.Lon)
	}
	return m.checkPaths()
}
