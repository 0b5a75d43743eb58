package virtual

import (
	"testing"
	"time"
)

func TestADayPassesInAnInstant(t *testing.T) {
	for _, run := range []func(func()){Run, Run, RunResident, RunResident} {
		var passed time.Duration
		run(func() {
			start := time.Now()
			time.Sleep(24 * time.Hour)
			passed = time.Since(start)
		})
		if passed != 24*time.Hour {
			t.Errorf("%v passed", passed)
		}
	}
}
