package verdict

import (
	"math"
	"testing"
	"time"
)

// message is number seq of a trial with one a second, as a letter describes it.
func message(seq int, letter rune) Message {
	nan := math.NaN()
	m := Message{Seq: int64(seq), AtMS: 1e3 * float64(seq), Bytes: 1e5, RTTMS: nan, RateMbps: nan, Loss: nan, SINR: nan, Lat: nan, Lon: nan}
	switch letter {
	case '.':
		m.OnTime, m.Arrived, m.Loss = true, true, 0.02
	case 'o':
		m.Outage, m.Unconfirmed, m.Lat, m.Lon, m.Peer = true, true, 1, float64(seq), "rsu-1"
	case 's':
		m.RTTMS, m.RateMbps = 40, 2
	case 'l':
		m.Arrived, m.RTTMS, m.RateMbps, m.Loss, m.SINR = true, 40, 10, 0.3, 8
	case 'u':
		m.Unconfirmed, m.AtMS = true, nan
	case 'e':
		m.Error = "refused"
	}
	return m
}

func TestTheWordsSayWhyAndWhere(t *testing.T) {
	for letters, want := range map[string]string{
		"...": "It missed none of 3.",
		".l.ooo.": "It missed 4 of 7. Of those, 3 met an outage, in which nothing was heard from the peer; 1 arrived late. " +
			"At the misses that had a link, loss averaged 30% (2% for objects on time) and SINR averaged 8 dB. " +
			"The misses came in 2 runs, and the longest, of 3, came from 3.0 s to 5.0 s, between (1.00000, 3.00000) and (1.00000, 5.00000), with rsu-1.",
		"ss": "It missed 2 of 2. Of those, 2 needed about 420 ms even without loss, at the rate and round trip that the sender estimated. " +
			"The misses came in a row, from 0.0 s to 1.0 s.",
		".u": "It missed 1 of 2. Of those, 1 had no answer by the deadline, and may or may not have arrived. The miss came at message 1.",
		"e.x": `It missed 2 of 3. Of those, 1 failed with an error, such as "refused"; 1 did not get through in time, though the peer could be heard. ` +
			"No two misses came in a row, and the first came at 0.0 s.",
	} {
		tally := Tally{Deadline: 200 * time.Millisecond}
		for seq := len(letters) - 1; seq >= 0; seq-- { // the order of a log's lines must not matter
			tally.Add(message(seq, rune(letters[seq])))
		}
		if got := tally.Words("It"); got != want {
			t.Errorf("%s:\n got %s\nwant %s", letters, got, want)
		}
	}
}

func TestARunEndsWithItsLogAndMemoryIsBounded(t *testing.T) {
	var tally Tally
	for _, log := range []string{"a", "b"} {
		for seq := range 3 * reorderWindow {
			m := message(seq, 'x')
			m.Log = log
			tally.Add(m)
		}
	}
	if s := tally.total(); s.runs != 2 || s.longest.length != 3*reorderWindow || len(tally.pending) > reorderWindow {
		t.Errorf("%s It keeps %d messages.", tally.Words("It"), len(tally.pending))
	}
}
