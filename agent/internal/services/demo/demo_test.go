package demo

import (
	"testing"
	"time"
)

func TestTilesRunOnThroughTheContent(t *testing.T) {
	for content, want := range map[string][2]string{"abcdefgh": {"abcd", "efgh"}, "abcde": {"abcd", "eabc"}, "abc": {"abca", "bcab"}, "a": {"aaaa", "aaaa"}} {
		for n := range want {
			tile := make([]byte, 4)
			if cut(tile, []byte(content), n); string(tile) != want[n] {
				t.Errorf("tile %d of %q is %q, want %q", n, content, tile, want[n])
			}
		}
	}
}

func TestAnObjectThatNeverArrivedCountsAsTheSlowest(t *testing.T) {
	delays := []time.Duration{time.Millisecond, 2 * time.Millisecond, 3 * time.Millisecond}
	if median := quantile(delays, 4, 0.5); median == nil || *median != 2 {
		t.Errorf("the median is %v, want 2", median)
	}
	if quantile(delays, 4, 0.95) != nil || quantile(nil, 0, 0.5) != nil {
		t.Error("a delay was given for an object that never arrived")
	}
}
