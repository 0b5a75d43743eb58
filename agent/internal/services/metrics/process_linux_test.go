package metrics

import (
	"io"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"
	"testing"

	vm "github.com/VictoriaMetrics/metrics"
)

func samples(t *testing.T, write func(io.Writer)) map[string]float64 {
	var page strings.Builder
	write(&page)
	values := map[string]float64{}
	for line := range strings.Lines(page.String()) {
		space := strings.LastIndexByte(line, ' ')
		value, err := strconv.ParseFloat(strings.TrimSpace(line[space:]), 64)
		if _, twice := values[line[:space]]; err != nil || twice {
			t.Errorf("%q is repeated, or has no number", line)
		}
		values[line[:space]] = value
	}
	return values
}

func TestProcessMetricsAreThoseOfTheLibrary(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	runtime.GC()
	before, ours, after := samples(t, vm.WriteProcessMetrics), samples(t, writeProcess), samples(t, vm.WriteProcessMetrics)
	if len(ours) != len(before) {
		t.Errorf("%d samples, and the library has %d", len(ours), len(before))
	}
	for name := range before {
		// A gauge can move both ways between readings. The margin still finds a wrong unit.
		low, high := min(before[name], after[name])/2-1, max(before[name], after[name])*2+1
		if got, ok := ours[name]; !ok || got < low || got > high {
			t.Errorf("%s is %g (present: %t), and the library has %g, then %g", name, got, ok, before[name], after[name])
		}
	}
}

func TestStatIsReadPastAnyProgramName(t *testing.T) {
	got := samples(t, func(w io.Writer) {
		writeStat(w, "1 (a) b) S 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25\n")
	})
	for name, want := range map[string]float64{
		"minor_pagefaults_total": 10, "major_pagefaults_total": 12, "cpu_seconds_user_total": 0.14, "cpu_seconds_system_total": 0.15,
		"cpu_seconds_total": 0.29, "num_threads": 20, "virtual_memory_bytes": 23, "resident_memory_bytes": 24 * float64(os.Getpagesize()),
	} {
		if got["process_"+name] != want {
			t.Errorf("%s is %g, want %g", name, got["process_"+name], want)
		}
	}
	if got := samples(t, func(w io.Writer) { writeStat(w, "") }); len(got) > 0 {
		t.Errorf("a missing file gives %v", got)
	}
}

func TestCgroupWaitsCountFromTheStart(t *testing.T) {
	for membership, files := range map[string]map[string]string{
		"0::/a\n":                   {"cgroup.stat": "nr_descendants 1\n", "a/io.pressure": "some avg10=0.00 total=N000000\n", "a/cpu.stat": "throttled_usec N000000\n"},
		"3:cpu,cpuacct:/b\n0::/a\n": {"unified/a/io.pressure": "some avg10=0.00 total=N000000\n", "cpu/b/cpu.stat": "throttled_time N000000000\n"},
	} {
		root := t.TempDir()
		countTo := func(seconds string) {
			for name, content := range files {
				path := filepath.Join(root, name)
				_ = os.MkdirAll(filepath.Dir(path), 0o700)
				if err := os.WriteFile(path, []byte(strings.ReplaceAll(content, "N", seconds)), 0o600); err != nil {
					t.Fatal(err)
				}
			}
		}
		countTo("2")
		waits := findCgroupWaits(root, membership)
		countTo("5")
		got := samples(t, func(w io.Writer) {
			for _, wait := range waits {
				wait.write(w)
			}
		})
		if len(got) != 3 || got["process_pressure_io_waiting_seconds_total"] != 3 || got["process_cgroup_cpu_throttled_seconds_total"] != 3 {
			t.Errorf("a member of %q has %v", membership, got)
		}
	}
}
