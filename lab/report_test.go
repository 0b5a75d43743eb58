package main

import (
	"bufio"
	"context"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bcdir/bcdir/lab/internal/field"
)

const hostile = `=1+1</text></svg><script>document.title="ran"</script>`

// writeLaps writes the file "laps": a log of 100-message laps, in which messages 40 to 49 meet an
// outage and the second scheme also misses from 50 to 89.
func writeLaps(t testing.TB, messages int, second string) {
	file, err := os.Create("laps")
	if err != nil {
		t.Fatal(err)
	}
	log := bufio.NewWriter(file)
	fmt.Fprint(log, `{"kind":"start","format":1,"version":"v1","node":"007","settings":{"to":"rsu","interval_ms":300,"deadline_ms":200,"late":"drop"}}`+"\n")
	for i := range messages {
		at, scheme, action := i%100, []string{"bcdir/radio", second}[i%2], []string{fmt.Sprintf("caution=%d eager=0.6", 1+i/2%3), ""}[i%2]
		outage := at >= 40 && at < 50
		outcome := fmt.Sprintf(`"on_time":true,"delay_ms":%.3f,"overhead":0.2`, 100+math.Mod(float64(i)*0.618, 50))
		if outage || i%2 == 1 && at >= 50 && at < 90 {
			outcome = fmt.Sprintf(`"on_time":false,"delay_ms":null,"outage":%t,"overhead":null`, outage)
		}
		sin, cos := math.Sincos(2 * math.Pi * float64(at) / 100)
		fmt.Fprintf(log, `{"kind":"message","t_ms":%d,"time":"2026-06-01T12:00:00.000Z","seq":%d,"scheme":%q,"direction":"up","bytes":5000,%s,"air_bytes":6000,`+
			`"repair_rounds":1,"action":%q,"rtt_ms":40.123,"rate_mbps":9.9876,"loss":0.0123,"sinr_db":%d,"load":0.25,"lat":%.7f,"lon":%.7f,"speed_mps":13.9,"fix_age_ms":250}`+"\n",
			300*i, i+1, scheme, outcome, action, at/4, 1+sin/1000, 103+cos/500)
	}
	if err := errors.Join(log.Flush(), file.Close()); err != nil {
		t.Fatal(err)
	}
}

func TestReportAnswersWhichSchemeAndWhere(t *testing.T) {
	t.Chdir(t.TempDir())
	writeLaps(t, 1000, hostile)
	results := jsonLines[field.Result](t, "report laps --csv r.csv --geojson r.json")
	if len(results) != 3 || results[0].OnTime.Value != 0.9 || results[1].OnTime.Value != 0.5 || results[1].DelayP95 != nil || math.Abs(results[0].Overhead.Value-1.0/3) > 1e-5 {
		t.Fatalf("%+v", results)
	}
	if d := results[2]; d.Minus != hostile || d.OnTime.Value != 0.4 || d.OnTime.Low < 0.2 || d.OnTime.Low > 0.3 || !*d.SameRoad {
		t.Errorf("%+v", d)
	}
	page := contents(t, "report.html")
	for _, want := range []string{"bcdir/radio met the deadline for 90.0% of its 500", "<td>12.0 to 14.4</td><td>1.00059, 102.99838</td>", "most met an outage", "choices: bcdir/radio", "no end line"} {
		if !strings.Contains(page, want) {
			t.Errorf("the page lacks %q", want)
		}
	}
	if _, first, _ := strings.Cut(page, "<h2>"); !strings.HasPrefix(first, "Verdict</h2>\n<p>The deadline was not always met.\n"+
		"bcdir/radio (5 KB, uplink, within 200 ms) missed 50 of 500. Of those, 50 met an outage, in which nothing was heard from the peer. "+
		"The misses came in 10 runs, and the longest, of 5, came from 12.0 s to 14.4 s, between (1.00059, 102.99838) and") {
		t.Errorf("the page opens with %.400s", first)
	}
	if strings.Contains(page, "<script") || strings.Contains(page, "NaN") {
		t.Error("the page has a script or a NaN")
	}
	rows, err := csv.NewReader(strings.NewReader(contents(t, "r.csv"))).ReadAll()
	if cell := func(row int, name string) string { return rows[row][slices.Index(rows[0], name)] }; err != nil || len(rows) != 1001 ||
		cell(2, "scheme") != "'"+hostile || cell(1, "node") != "'007" || cell(1, "delay_ms") != "100" || cell(41, "delay_ms") != "" {
		t.Errorf("%v: %q", err, rows[:3])
	}
	var track struct {
		Features []struct {
			Geometry   struct{ Coordinates [2]float64 }
			Properties struct{ Scheme string }
		}
	}
	if err := json.Unmarshal([]byte(contents(t, "r.json")), &track); err != nil || len(track.Features) != 1000 ||
		track.Features[0].Geometry.Coordinates != [2]float64{103.002, 1} || track.Features[1].Properties.Scheme != hostile {
		t.Errorf("GeoJSON: %v", err)
	}
}

func TestReportInChromium(t *testing.T) {
	if _, err := exec.LookPath("chromium"); err != nil || testing.Short() {
		t.Skip("needs chromium, and no -short")
	}
	dir := t.TempDir()
	t.Chdir(dir)
	writeLaps(t, 200, hostile)
	jsonLines[field.Result](t, "report laps")
	const probe = `<script>document.title += " " + [document.scripts.length, performance.getEntriesByType("resource").length,
		[...document.querySelectorAll("figure > svg")].filter(s => s.getBoundingClientRect().height > 50).length,
		document.documentElement.scrollWidth <= innerWidth].join(" ")</script>`
	if err := os.WriteFile("probed.html", []byte(contents(t, "report.html")+probe), 0o644); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	dom, err := exec.CommandContext(ctx, "chromium", "--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking",
		"--host-resolver-rules=MAP * ~NOTFOUND", "--user-data-dir="+filepath.Join(dir, "profile"), "--dump-dom", "file://"+filepath.Join(dir, "probed.html")).Output()
	// Only the probe ran, nothing was fetched, ten plots are drawn, and nothing overflows.
	if err != nil || !strings.Contains(string(dom), "<title>Field trial 1 0 10 true</title>") {
		t.Errorf("%v: %.300s", err, dom)
	}
}

func TestReportRefusesMistakesAndKeepsTheLog(t *testing.T) {
	t.Chdir(t.TempDir())
	writeLaps(t, 1, "stream/reno")
	before := contents(t, "laps")
	for args, want := range map[string]string{
		"": "at least one LOG", "absent": "no such file", "laps ./laps": "named twice", "laps --csv laps": "named twice", "laps --out r.html": "use --html",
	} {
		var stderr strings.Builder
		if status := run(strings.Fields("report "+args), io.Discard, &stderr); status != 2 || !strings.Contains(stderr.String(), want) {
			t.Errorf("%q: status %d: %s", args, status, &stderr)
		}
	}
	if r := jsonLines[field.Result](t, "report laps"); contents(t, "laps") != before || len(r) != 1 || r[0].OnTime.Low > 0.21 {
		t.Errorf("one message: %+v", r)
	}
}

func TestOutputsReplaceOnlyEarlierOutputs(t *testing.T) {
	t.Chdir(t.TempDir())
	writeLaps(t, 4, "stream/reno")
	kept := map[string]string{
		"copy": contents(t, "laps"), "drive.csv": "t_ms,delivered\n0,1\n3000,1\n", "notes.html": "<!doctype html>\n<p>Mine", "other.jsonl": `{"kind":"x"}` + "\n",
	}
	for name, content := range kept {
		if err := os.WriteFile(name, []byte(content), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	const compare = "compare --scheme stream --size 5KB --count 1 --warm 0 "
	for range 2 {
		jsonLines[field.Result](t, "report laps --out r.jsonl --svg r.svg --csv r.csv --geojson r.json")
		jsonLines[resultRecord](t, compare+"--link near --out c.jsonl --messages m.jsonl")
	}
	refusals := map[string]string{
		"report laps copy": "same trial", "report laps --svg report.html": "named twice", "report laps --csv a --csv b": "given twice",
		"model --out r.jsonl": "would replace", compare + "--trace drive.csv --out drive.csv": "named twice", compare + "--link near --out a --messages a": "named twice",
		compare + "--link near --save-state a --out a": "named twice", compare + "--curve 1s --no-curve": "give one", "update --trace drive.csv --out drive.csv": "named twice",
	}
	for name := range kept {
		for _, command := range []string{"report laps --html", "report laps --svg", "report laps --csv", "report laps --geojson", "sweep --out", "crossing --out", compare + "--messages"} {
			refusals[command+" "+name] = "would replace " + name
		}
	}
	for command, want := range refusals {
		var stderr strings.Builder
		if status := run(strings.Fields(command), io.Discard, &stderr); status != 2 || !strings.Contains(stderr.String(), want) {
			t.Errorf("%q: status %d: %s", command, status, &stderr)
		}
	}
	for name, content := range kept {
		if contents(t, name) != content {
			t.Errorf("%s was changed", name)
		}
	}
}

func TestAPeersWordsStayTextInEveryOutput(t *testing.T) {
	t.Chdir(t.TempDir())
	const words = `x\u001b[2J\n\t=forged\u202e\u009b\u2028\uffff`
	log := strings.ReplaceAll(`{"kind":"start","version":"W","node":"W","time":"W","settings":{"to":"W","deadline_ms":200,"late":"W"}}
{"kind":"message","seq":1,"t_ms":0,"time":"W","scheme":"W","direction":"W","action":"W","error":"W","bytes":1,"on_time":true,"delay_ms":1,"lat":1,"lon":1}
{"kind":"note","text":"W"}
{"kind":"end","text":"W"}`, "W", words)
	const name = "log\u202e"
	if err := os.WriteFile(name, []byte(log), 0o644); err != nil {
		t.Fatal(err)
	}
	var all strings.Builder
	if status := run(strings.Fields("report "+name+" --out r.jsonl --svg r.svg --csv r.csv --geojson r.json"), &all, &all); status != 0 {
		t.Fatal(&all)
	}
	outputs := map[string]string{"the terminal": all.String()}
	for _, file := range []string{"report.html", "r.jsonl", "r.svg", "r.csv", "r.json"} {
		outputs[file] = contents(t, file)
	}
	for where, output := range outputs {
		if strings.ContainsAny(output, "\x1b\u202e\u009b\u2028\uffff") || strings.Contains(output, "\t=forged") || !strings.Contains(output, "forged") {
			t.Errorf("%s: %.2000q", where, output)
		}
	}
}

func TestCompareReplaysATrial(t *testing.T) {
	t.Chdir(t.TempDir())
	writeLaps(t, 100, "stream/reno")
	r := jsonLines[resultRecord](t, "compare --trial laps --scheme bcdir --late drop --warm 0 --count 100 --interval 300ms")[0]
	if r.DeadlineMS != 200 || r.Bound.Value < 0.89 || r.Bound.Value > 0.91 || r.OnTime.Value < 0.85 || r.OnTime.Value > r.Bound.Value {
		t.Errorf("%+v", r)
	}
}

func BenchmarkReportOfAMillionRecords(b *testing.B) {
	b.Chdir(b.TempDir())
	writeLaps(b, 1_000_000, "stream/reno")
	for b.Loop() {
		if status := run(strings.Fields("report laps --csv r.csv --geojson r.json"), io.Discard, io.Discard); status != 0 {
			b.Fatal(status)
		}
	}
}
