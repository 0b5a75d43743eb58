package triallog

import (
	"bufio"
	"encoding/csv"
	"encoding/json"
	"io"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

var columns = strings.Fields(`log node peer deadline_ms seq t_ms time scheme direction bytes on_time unconfirmed outage delay_ms
	overhead air_bytes repair_rounds action rtt_ms rate_mbps loss sinr_db load lat lon speed_mps fix_age_ms error`)

// WriteCSV writes a row for each message. What is unknown is empty.
func WriteCSV(w io.Writer, trials []*Trial) error {
	out := csv.NewWriter(w)
	if err := out.Write(columns); err != nil {
		return err
	}
	flag := strconv.FormatBool
	for _, t := range trials {
		deadline := nan
		if t.Settings.DeadlineMS > 0 {
			deadline = Value(t.Settings.DeadlineMS)
		}
		for _, m := range t.Messages {
			when := m.Time
			if _, err := time.Parse(time.RFC3339, when); err != nil {
				when = text(when)
			}
			if err := out.Write([]string{
				text(t.Name), text(t.Node), text(t.Settings.To), deadline.cell(), strconv.FormatInt(m.Seq, 10), m.At.cell(), when,
				text(m.Scheme), text(m.Direction), m.Bytes.cell(), flag(m.OnTime), flag(m.Unconfirmed), flag(m.Outage), m.Delay.cell(),
				m.Overhead.cell(), m.AirBytes.cell(), m.Rounds.cell(), text(m.Action), m.RTT.cell(), m.Rate.cell(), m.Loss.cell(),
				m.SINR.cell(), m.Load.cell(), m.Lat.cell(), m.Lon.cell(), m.Speed.cell(), m.FixAge.cell(), text(m.Error),
			}); err != nil {
				return err
			}
		}
	}
	out.Flush()
	return out.Error()
}

func (v Value) cell() string {
	if !v.Known() {
		return ""
	}
	return strconv.FormatFloat(float64(v), 'f', -1, 64)
}

// text puts an apostrophe before what a spreadsheet could take for a formula or a
// number: anything that does not begin with a letter. A spreadsheet that splits
// at semicolons or tabs would begin a cell there too.
func text(s string) string {
	if first, _ := utf8.DecodeRuneInString(s); s != "" && !unicode.IsLetter(first) {
		s = "'" + s
	}
	if strings.ContainsAny(s, ";\t\r\n") {
		s = separators.Replace(s)
	}
	return s
}

var separators = strings.NewReplacer(";", ",", "\t", " ", "\r", " ", "\n", " ")

// WriteGeoJSON writes a point for each message that has a position (RFC 7946).
func WriteGeoJSON(w io.Writer, trials []*Trial) error {
	type point struct {
		Type        string   `json:"type"`
		Coordinates [2]Value `json:"coordinates"`
	}
	type properties struct {
		Log string `json:"log"`
		*Message
	}
	type feature struct {
		Type       string     `json:"type"`
		Geometry   point      `json:"geometry"`
		Properties properties `json:"properties"`
	}
	out := bufio.NewWriter(w) // it keeps its first error for Flush
	features, separator := json.NewEncoder(out), ""
	_, _ = out.WriteString(`{"type":"FeatureCollection","features":[` + "\n")
	for _, t := range trials {
		for _, m := range t.Messages {
			if !m.Placed() {
				continue
			}
			_, _ = out.WriteString(separator)
			if err := features.Encode(feature{"Feature", point{"Point", [2]Value{m.Lon, m.Lat}}, properties{t.Name, m}}); err != nil {
				return err
			}
			separator = ","
		}
	}
	_, _ = out.WriteString("]}\n")
	return out.Flush()
}
