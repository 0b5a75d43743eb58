package main

import (
	"io"
	"strings"
	"testing"
)

func TestCrossingRefusesBadFlags(t *testing.T) {
	for _, line := range []string{
		"--density 0", "--deadline 3s", "--deadline -1ms", "--retries yes", "--late never", "--period 0s",
		"--seconds 0", "--repeats 0", "--jobs 0", "--scheme tcp", "--scheme kcp",
	} {
		var complaint strings.Builder
		args := strings.Fields("crossing " + line)
		if status := run(args, io.Discard, &complaint); status != 2 || !strings.Contains(complaint.String(), args[1]) {
			t.Errorf("%s: status %d, and %q", line, status, &complaint)
		}
	}
}
