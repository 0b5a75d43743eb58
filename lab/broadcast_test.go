package main

import (
	"bytes"
	"encoding/json"
	"io"
	"strings"
	"testing"
)

func TestBroadcastCostsLessThanItsControlInEachCase(t *testing.T) {
	for _, flags := range []string{
		"--case update --link near --size 500KB",
		"--case tiles --link mac --count 3 --deadline 1s",
		"--case passing --link near --size 2MB --every 200ms --pass 1500ms --gap 1s",
	} {
		var stdout, stderr bytes.Buffer
		if status := run(strings.Fields("broadcast --json --vehicles 4 --seeds 1 "+flags), &stdout, &stderr); status != 0 {
			t.Fatalf("%s: status %d: %s", flags, status, &stderr)
		}
		var with, without broadcastRecord
		lines := json.NewDecoder(&stdout)
		if lines.Decode(&with) != nil || lines.Decode(&without) != nil || with.Served != with.Wanted || without.Served != without.Wanted ||
			with.Sent < 1 || without.Sent < 4 || without.Multicast > 0 || with.AirtimeS >= without.AirtimeS || with.Case == "passing" && with.Passes < 2 {
			t.Errorf("%s:\n%+v\n%+v", flags, with, without)
		}
	}
	for _, bad := range []string{"--case=warp", "--link=lte", "--vehicles=0", "--size=5MB", "--seeds=0", "--pass=0s"} {
		if status := run([]string{"broadcast", bad}, io.Discard, io.Discard); status != 2 {
			t.Errorf("%s: status %d", bad, status)
		}
	}
}
