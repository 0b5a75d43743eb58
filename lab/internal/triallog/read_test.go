package triallog

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"math"
	"os"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"golang.org/x/text/encoding/unicode"
)

// golden is the file that the agent's tests hold its writer to.
func golden(t testing.TB) string {
	log, err := os.ReadFile("../../../agent/internal/services/trial/testdata/format-1.jsonl")
	if err != nil {
		t.Fatal(err)
	}
	return string(log)
}

func mustRead(t *testing.T, log string) []*Trial {
	t.Helper()
	trials, err := read(iotest.HalfReader(strings.NewReader(log)), "log")
	if err != nil {
		t.Fatal(err)
	}
	return trials
}

func TestEverySavedFormReadsAlike(t *testing.T) {
	log := golden(t)
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(log)
	const want = `log,obu,rsu,200,1,0.125,1970-01-01T00:00:20.000Z,bcdir/radio,up,100000,true,false,false,112.25,0.2,120000,1,caution=2.2 eager=0.6,41.5,9.9,0.1,-2.5,0.25,1.2966,103.7764,13.9,250,
log,obu,rsu,200,2,300,2026-06-01T12:00:00.300Z,stream/reno,up,100000,false,false,false,,,40000,3,,43,9.9,,8,0.25,1.2967,103.7765,13.9,50,
log,obu,rsu,200,3,600,2026-06-01T12:00:00.600Z,bcdir/radio,up,100000,false,true,true,,,10000,0,caution=2.8 eager=0,,,,,,,,,,
log,obu,rsu,200,4,900,2026-06-01T12:00:00.900Z,stream/reno,up,100000,false,false,false,,,,0,,,,,,,,,,,agent stopped
`
	for _, form := range []string{log, "\uFEFF" + log, wide, strings.NewReplacer(`"format":1`, `"format":1.0,"seq":null`, `"seq":2`, `"seq":2.0`).Replace(log),
		strings.ReplaceAll(log, "\n", "\r\n"), strings.ReplaceAll(log, "\n", "\r"), log + strings.Repeat("\x00", 2<<20)} {
		var table strings.Builder
		trials := mustRead(t, form)
		if err := WriteCSV(&table, trials); err != nil || !strings.HasSuffix(table.String(), "metered_bytes\n"+strings.ReplaceAll(want, "\n", ",,\n")) || len(trials[0].Notes) != 2 {
			t.Errorf("%.20q: %v, %q\n%s", form, err, trials[0].Notes, &table)
		}
	}
}

func TestALogCutAnywhereKeepsItsWholeLines(t *testing.T) {
	log := golden(t)
	for cut := strings.Index(log, "250}") + 4; cut < len(log)-1; cut += 3 {
		whole := strings.Count(log[:cut], `"fix_age_ms":null}`) + strings.Count(log[:cut], "50}")
		trials := mustRead(t, log[:cut]+log)
		if len(trials) != 2 || len(trials[0].Messages) != whole || len(trials[1].Messages) != 4 {
			t.Fatalf("cut at %d and joined to another: %d trials", cut, len(trials))
		}
		if trial := mustRead(t, log[:cut]+"\x00\x00")[0]; len(trial.Messages) != whole || !strings.Contains(strings.Join(trial.Notes, ""), "power cut") {
			t.Fatalf("cut at %d: %d messages, %q", cut, len(trial.Messages), trial.Notes)
		}
	}
}

func TestAWrongRecordIsRefusedWithItsLine(t *testing.T) {
	for change, want := range map[[2]string]string{
		{`"format":1`, `"format":2`}:            "line 1: the log has format 2",
		{`"on_time":true`, `"on_time":"yes"`}:   "line 2: on_time cannot be a JSON string",
		{`"delay_ms":112.25`, `"delay_ms":"1"`}: "delay_ms cannot be",
		{`"delay_ms":112.25,`, ``}:              "line 2: on_time is true, but",
		{`"seq":2,`, ``}:                        "line 3: a message's record needs seq",
		{`"lat":1.2966`, `"lat":129.66`}:        "no position",
		{golden(t), "t_ms,delivered\n0,1\n"}:    "no message records",
	} {
		if _, err := read(strings.NewReader(strings.Replace(golden(t), change[0], change[1], 1)), "log"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %s, got %v", want, err)
		}
	}
}

func TestAnotherCodePageIsNamed(t *testing.T) {
	if notes := mustRead(t, strings.Replace(golden(t), "obu", "caf\xe9", 1))[0].Notes; !strings.Contains(notes[0], "Line 1 has a character that is not UTF-8") {
		t.Errorf("the notes are %q", notes)
	}
}

func TestALogBecomesALink(t *testing.T) {
	link, err := mustRead(t, golden(t))[0].Link(0.3)
	if err != nil || link.Rate != 9_900_000 || link.RTT != 41500*time.Microsecond || link.Deadline != 200*time.Millisecond || link.Size != 100_000 {
		t.Fatalf("%+v, %v", link, err)
	}
	for i, p := range link.Phases {
		if loss := p.Alpha / (p.Alpha + p.Beta); math.Abs(loss-0.1) > 1e-9 || p.Outage != (i == 2) || p.Reading.HasSINR != (i < 2) || p.Duration.Round(time.Millisecond) != 300*time.Millisecond {
			t.Errorf("phase %d: %+v", i, p)
		}
	}
	link, err = mustRead(t, strings.Replace(golden(t), `"loss":0.1`, `"loss":null`, 1))[0].Link(0.3)
	if p := link.Phases[0]; err != nil || math.Abs(p.Alpha/(p.Alpha+p.Beta)-(1-1.04/1.2)) > 1e-9 {
		t.Errorf("from overhead alone: %+v, %v", p, err)
	}
}

// A log that is taken exports as well-formed CSV and GeoJSON, and replays with chances that are chances.
func FuzzRead(f *testing.F) {
	log := golden(f)
	f.Add(log)
	f.Add(log[:700] + "\x00\x00" + log[:400])
	f.Add(`{"seq":1,"t_ms":0,"scheme":"=1\"","bytes":1,"on_time":false,"loss":1,"lat":0,"lon":0}` + "\r" + `{"seq":1e15,"t_ms":1e15,"scheme":"a","bytes":1,"on_time":false}`)
	f.Fuzz(func(t *testing.T, log string) {
		trials, err := read(strings.NewReader(log), "log")
		if err != nil {
			return
		}
		messages := 0
		for _, trial := range trials {
			messages += len(trial.Messages)
			link, _ := trial.Link(0.3)
			for _, p := range link.Phases {
				if sound := p.Alpha >= 0 && p.Alpha <= 1 && p.Duration > 0; !sound {
					t.Errorf("a phase is %+v", p)
				}
			}
		}
		var table, points bytes.Buffer
		if WriteCSV(&table, trials) != nil || WriteGeoJSON(&points, trials) != nil || !json.Valid(points.Bytes()) {
			t.Errorf("the GeoJSON is %s", &points)
		}
		if rows, err := csv.NewReader(&table).ReadAll(); err != nil || len(rows) != 1+messages {
			t.Errorf("%d rows for %d messages: %v", len(rows), messages, err)
		}
	})
}
