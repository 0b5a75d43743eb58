package main

import (
	"math"
	"os"
	"strings"
	"testing"
)

func TestBulkIsMeasuredOnACellularFile(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.WriteFile("flat.up", []byte("1\r\n1\r\n"), 0o644); err != nil { // 24 Mbit/s
		t.Fatal(err)
	}
	for range 2 { // the second run replaces the files of the first
		r := jsonLines[bulkRecord](t, "compare --cellular flat.up --rtt 4ms --bulk 7MB --scheme stream/reno --out b.jsonl --html b.html")[0]
		if bound := r.BoundMbps.Value; r.Delivered != 1 || math.Abs(bound-24*1452/1500.) > 0.05 || r.Mbps.Value > bound || r.Mbps.Value < 0.9*bound {
			t.Errorf("%+v", r)
		}
	}
	if !strings.Contains(contents(t, "b.html"), "24.0 Mbit/s") {
		t.Error("the report does not describe the drive")
	}
}
