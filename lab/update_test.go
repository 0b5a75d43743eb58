package main

import (
	"bytes"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bcdir/bcdir/lab/internal/rollout"
)

func TestAnUpdateArrivesOverATraceFromTwoRSUsThroughKills(t *testing.T) {
	path := filepath.Join(t.TempDir(), "drive.csv")
	if err := os.WriteFile(path, []byte("t_ms,delivered\n0,1\n1500,0\n1800,1\n2500,1\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	var stdout, stderr bytes.Buffer
	args := strings.Fields("update --json --size 2MB --kills 3 --pass 3s --gap 2s --scheme bcdir --scheme stream/reno --trace")
	if status := run(append(args, path), &stdout, &stderr); status != 0 {
		t.Fatalf("status %d: %s", status, &stderr)
	}
	lines := json.NewDecoder(&stdout)
	for range 2 {
		var r rollout.Result
		const leastAirtime = 2e6 * 8 / 6e6
		if err := lines.Decode(&r); err != nil || !r.Identical || r.Kills != 3 || r.Passes < 2 || r.AirtimeS < leastAirtime || r.InRangeS >= r.TimeS {
			t.Errorf("%+v, %v", r, err)
		}
	}
	for _, bad := range []string{"--scheme=warp", "--trace=missing.csv", "--alpha=0.1", "--pass=0s"} {
		if status := run([]string{"update", bad}, io.Discard, io.Discard); status != 2 {
			t.Errorf("%s: status %d", bad, status)
		}
	}
}
