package storage

import (
	"math"
	"testing"
	"time"
)

func TestBudgetSpacesSavesEvenly(t *testing.T) {
	// 23,000 bytes are 6 pages, and 26 with metadata: 93 saves in 10 MB.
	b, start := NewBudget(10_000_000), time.Unix(0, 0)
	var saves []time.Duration
	for at := time.Duration(0); at < day; at += time.Second {
		if b.Allow(start.Add(at), 23_000) {
			saves = append(saves, at)
		}
	}
	if len(saves) != 93 {
		t.Fatalf("%d saves", len(saves))
	}
	for i, at := range saves {
		if want := time.Duration(i) * 930 * time.Second; at != want {
			t.Fatalf("save %d came at %v, want %v", i, at, want)
		}
	}
}

func TestBudgetSurvivesClockJumps(t *testing.T) {
	const decades = 50 * 365 * day
	b, now := NewBudget(10_000_000), time.Unix(0, 0)
	for i, step := range []struct {
		move time.Duration
		want bool
	}{
		{0, true}, {decades, true}, {0, false}, {time.Minute, false},
		{-decades, false}, {14 * time.Minute, false}, {time.Minute, true},
	} {
		now = now.Add(step.move)
		if got := b.Allow(now, 23_000); got != step.want {
			t.Errorf("step %d: Allow = %t", i, got)
		}
	}
}

func TestBudgetRefusesWhatItCannotAfford(t *testing.T) {
	for budget, size := range map[int64]int{0: 0, -1e9: 0, 80_000: 1, 1e9: math.MaxInt} {
		if NewBudget(budget).Allow(time.Unix(0, 0), size) {
			t.Errorf("a budget of %d allowed %d bytes", budget, size)
		}
	}
}
