package emu

import (
	"slices"
	"testing"
	"time"
)

func FuzzMahimahi(f *testing.F) {
	f.Add("ms\n0\n\"3\",,\n3 # two at once\n86400000\n")
	f.Add("0\n0\n")
	f.Fuzz(func(t *testing.T, content string) {
		times, err := parseMahimahi(content)
		if err != nil {
			return
		}
		if _, err := NewPattern(Profile{Phases: []Phase{{Rate: 1e6}}, Schedules: [2][]time.Duration{times}}); err != nil || !slices.IsSorted(times) {
			t.Errorf("took %v, which makes no link: %v", times, err)
		}
	})
}
