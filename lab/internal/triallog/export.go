package triallog

import (
	"bufio"
	"cmp"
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
	overhead air_bytes repair_rounds action rtt_ms rate_mbps loss sinr_db load lat lon speed_mps fix_age_ms error
	paths_connected metered_bytes`)

// cell is a text, or else a bare number or truth value, which is empty if unknown.
type cell struct {
	text string
	bare bool
}

func (v Value) cell() cell {
	if !v.Known() {
		return cell{"", true}
	}
	return cell{strconv.FormatFloat(float64(v), 'f', -1, 64), true}
}

// row appends a cell for each of the columns.
func (t *Trial) row(cells []cell, m *Message) []cell {
	word := func(s string) cell { return cell{s, false} }
	flag := func(b bool) cell { return cell{strconv.FormatBool(b), true} }
	connected, meteredBytes := m.pathTotals()
	return append(cells,
		word(t.Name), word(t.Node), word(cmp.Or(m.Peer, t.Settings.To)), cmp.Or(Value(t.Settings.DeadlineMS), nan).cell(), Value(m.Seq).cell(), m.At.cell(), word(m.Time),
		word(m.Scheme), word(m.Direction), m.Bytes.cell(), flag(m.OnTime), flag(m.Unconfirmed), flag(m.Outage), m.Delay.cell(),
		m.Overhead.cell(), m.AirBytes.cell(), m.Rounds.cell(), word(m.Action), m.RTT.cell(), m.Rate.cell(), m.Loss.cell(),
		m.SINR.cell(), m.Load.cell(), m.Lat.cell(), m.Lon.cell(), m.Speed.cell(), m.FixAge.cell(), word(m.Error),
		connected.cell(), meteredBytes.cell())
}

// IsCSV reports whether head is the start of what WriteCSV writes, or wrote in an earlier release, with no column added.
func IsCSV(head string) bool {
	header := strings.Join(columns, ",")
	earlier, _, _ := strings.Cut(header, ",paths_connected")
	return strings.HasPrefix(head, header+"\n") || strings.HasPrefix(head, earlier+"\n")
}

// WriteCSV writes a row for each message.
func WriteCSV(w io.Writer, trials []*Trial) error {
	out := csv.NewWriter(bufio.NewWriterSize(w, 64<<10)) // it adopts the buffer, and keeps its first error
	_ = out.Write(columns)
	var cells []cell
	row := make([]string, len(columns))
	for _, t := range trials {
		for _, m := range t.Messages {
			cells = t.row(cells[:0], m)
			for i, c := range cells {
				if row[i] = c.text; !c.bare && (columns[i] != "time" || !isTime(c.text)) {
					row[i] = inert(c.text)
				}
			}
			_ = out.Write(row)
		}
	}
	out.Flush()
	return out.Error()
}

func isTime(s string) bool {
	_, err := time.Parse(time.RFC3339, s)
	return err == nil
}

// inert puts an apostrophe before what a spreadsheet could take for a formula or a
// number: anything that does not begin with a letter. A spreadsheet that splits
// at semicolons would begin a cell there too. Read has already removed tabs and line ends.
func inert(s string) string {
	if first, _ := utf8.DecodeRuneInString(s); s != "" && !unicode.IsLetter(first) {
		s = "'" + s
	}
	return strings.ReplaceAll(s, ";", ",")
}

const geoJSONStart = `{"type":"FeatureCollection","features":[`

// IsGeoJSON reports whether head is the start of what WriteGeoJSON writes.
func IsGeoJSON(head string) bool {
	features, ok := strings.CutPrefix(head, geoJSONStart+"\n")
	return ok && (features == "]}\n" || strings.Contains(features, `]},"properties":{"log":`))
}

// WriteGeoJSON writes a point for each message that has a position (RFC 7946).
func WriteGeoJSON(w io.Writer, trials []*Trial) error {
	out := bufio.NewWriterSize(w, 64<<10) // it keeps its first error for Flush
	_, _ = out.WriteString(geoJSONStart)
	separator := "\n"
	var cells []cell
	for _, t := range trials {
		for _, m := range t.Messages {
			if !m.Placed() {
				continue
			}
			b := append(append(out.AvailableBuffer(), separator...), `{"type":"Feature","geometry":{"type":"Point","coordinates":[`...)
			b = append(append(b, m.Lon.cell().text+","+m.Lat.cell().text...), `]},"properties":{`...)
			cells = t.row(cells[:0], m)
			for i, c := range cells {
				b = append(c.appendJSON(append(append(append(b, '"'), columns[i]...), `":`...)), ',')
			}
			_, _ = out.Write(append(b[:len(b)-1], "}}"...))
			separator = ",\n"
		}
	}
	_, _ = out.WriteString("\n]}\n")
	return out.Flush()
}

func (c cell) appendJSON(b []byte) []byte {
	switch {
	case c.bare:
		return append(b, cmp.Or(c.text, "null")...)
	case !strings.ContainsFunc(c.text, func(r rune) bool { return r < ' ' || r > '~' || r == '"' || r == '\\' }):
		return append(append(append(b, '"'), c.text...), '"')
	}
	quoted, _ := json.Marshal(c.text) // a string always can be
	return append(b, quoted...)
}
