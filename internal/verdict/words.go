package verdict

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
)

// Headline is the verdict on all of a trial's messages, in one sentence.
func Headline(onTime, messages int) string {
	switch onTime {
	case 0:
		if messages == 0 {
			return "No object was sent, so there is no verdict."
		}
		return "The deadline was never met."
	case messages:
		return "The deadline was met every time."
	}
	return "The deadline was not always met."
}

// Words is the verdict on the tally, whose subject is such as "bcdir/radio up". It may repeat a log's own text.
func (t *Tally) Words(subject string) string {
	s := t.total()
	if s.missed == 0 {
		return fmt.Sprintf("%s missed none of %d.", subject, s.messages)
	}
	sentences := []string{fmt.Sprintf("%s missed %d of %d.", subject, s.missed, s.messages), s.why(), s.compare(), s.where()}
	return strings.Join(slices.DeleteFunc(sentences, func(text string) bool { return text == "" }), " ")
}

// why lists the causes, the commonest first.
func (s sums) why() string {
	words := [causes]string{
		outage:      "met an outage, in which nothing was heard from the peer",
		failed:      fmt.Sprintf("failed with an error, such as %.200q", s.firstError),
		tooSlow:     fmt.Sprintf("needed about %.0f ms even without loss, at the rate and round trip that the sender estimated", s.needMS.value()),
		late:        "arrived late",
		unconfirmed: "had no answer by the deadline, and may or may not have arrived",
		incomplete:  "did not get through in time, though the peer could be heard",
	}
	var found []cause
	for c := range causes {
		if s.byCause[c] > 0 {
			found = append(found, c)
		}
	}
	slices.SortStableFunc(found, func(a, b cause) int { return cmp.Compare(s.byCause[b], s.byCause[a]) })
	clauses := make([]string, len(found))
	for i, c := range found {
		clauses[i] = fmt.Sprint(s.byCause[c], " ", words[c])
	}
	return "Of those, " + strings.Join(clauses, "; ") + "."
}

// compare sets the readings at the misses beside those at the other messages.
func (s sums) compare() string {
	var clauses []string
	for _, r := range []struct {
		name, unit string
		bad, good  float64
	}{{"loss", "%", 100 * s.bad.loss.value(), 100 * s.good.loss.value()}, {"SINR", " dB", s.bad.sinr.value(), s.good.sinr.value()}} {
		if math.IsNaN(r.bad) {
			continue
		}
		clause := fmt.Sprintf("%s averaged %.0f%s", r.name, r.bad, r.unit)
		if !math.IsNaN(r.good) {
			clause += fmt.Sprintf(" (%.0f%s for objects on time)", r.good, r.unit)
		}
		clauses = append(clauses, clause)
	}
	if clauses == nil {
		return ""
	}
	return "At the misses that had a link, " + strings.Join(clauses, " and ") + "."
}

// where places the longest run of misses.
func (s sums) where() string {
	first, last := s.longest.first, s.longest.last
	var text string
	switch {
	case s.missed == 1:
		text = "The miss came"
	case s.runs == 1:
		text = "The misses came in a row,"
	case s.longest.length == 1:
		text = "No two misses came in a row, and the first came"
	default:
		text = fmt.Sprintf("The misses came in %d runs, and the longest, of %d, came", s.runs, s.longest.length)
	}
	text += " " + span("at", "from", first.when(), "to", last.when())
	if first.Log != "" {
		text += " of " + first.Log
	}
	for _, place := range []string{span("at", "between", first.position(), "and", last.position()), span("with", "between", first.Peer, "and", last.Peer)} {
		if place != "" {
			text += ", " + place
		}
	}
	return text + "."
}

// span words two ends, either of which may be unknown.
func span(at, from, first, to, last string) string {
	switch {
	case first == "" && last == "":
		return ""
	case first == "" || last == "" || first == last:
		return at + " " + cmp.Or(first, last)
	}
	return strings.Join([]string{from, first, to, last}, " ")
}

func (m Message) when() string {
	if math.IsNaN(m.AtMS) {
		return fmt.Sprint("message ", m.Seq)
	}
	return fmt.Sprintf("%.1f s", m.AtMS/1e3)
}

func (m Message) position() string {
	if math.IsNaN(m.Lat + m.Lon) {
		return ""
	}
	return fmt.Sprintf("(%.5f, %.5f)", m.Lat, m.Lon)
}
