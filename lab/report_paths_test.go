package main

import (
	"io"
	"os"
	"strings"
	"testing"
)

func TestReportShowsEachPathAndRoadsideUnit(t *testing.T) {
	log := contents(t, "../agent/internal/services/trial/testdata/format-1-paths.jsonl")
	t.Chdir(t.TempDir())
	report := func(log string) (status int, stderr string) {
		if err := os.WriteFile("drive", []byte(log), 0o644); err != nil {
			t.Fatal(err)
		}
		var said strings.Builder
		return run(strings.Fields("report drive --csv drive.csv"), io.Discard, &said), said.String()
	}
	if status, stderr := report(strings.ReplaceAll(log, "wwan0", "<script>")); status != 0 {
		t.Fatal(stderr)
	}
	page := contents(t, "report.html")
	for _, want := range []string{
		"north [fe80::1%wave0]:4433</td><td>3</td><td>66.7</td><td>0.15</td><td>41.7</td><td>4.5</td><td>9.9</td><td>10.0</td>",
		"north depot.example:4433@&lt;script&gt; (metered)</td><td>3</td><td>100.0</td><td>0.21</td><td>58.3</td><td>60.0</td>",
		"none in range</td><td>1</td><td>0.0</td>", "south</td><td>1</td><td>100.0</td>",
		"mostly not connected", "carried most of the bytes", "Where each served", "Bytes on each path", "RTT of each path",
	} {
		if !strings.Contains(page, want) {
			t.Errorf("the page lacks %q", want)
		}
	}
	if strings.Contains(page, "<script") || strings.Contains(page, "NaN") {
		t.Error("the page has a script or a NaN")
	}
	rows := strings.Split(contents(t, "drive.csv"), "\n")
	if !strings.HasPrefix(rows[2], "drive,obu,north,") || !strings.HasSuffix(rows[2], ",2,90000") || !strings.HasPrefix(rows[5], "drive,obu,south,") || !strings.HasSuffix(rows[5], ",,") {
		t.Errorf("the table has %q", rows)
	}
	for want, change := range map[string][2]string{
		"line 2: a path's loss is 7":   {`"loss":0}`, `"loss":7}`},
		"line 2: a path needs address": {`"address":"depot.example:4433",`, ""},
		"metered cannot be a JSON":     {`"metered":true`, `"metered":"yes"`},
		"the limit is 16":              {`"paths":[`, `"paths":[` + strings.Repeat(`{"address":"a"},`, 15)},
	} {
		if status, stderr := report(strings.Replace(log, change[0], change[1], 1)); status != 2 || !strings.Contains(stderr, want) {
			t.Errorf("%s: status %d: %s", want, status, stderr)
		}
	}
}
