package demo

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/radio/emu"
)

func TestTheCourseSetsTheLinkAndTheDeadline(t *testing.T) {
	// At 1 Mbit/s an object needs 0.8 s, and a little more for its headers.
	slow := emu.Profile{RTT: 2 * time.Millisecond, Phases: []emu.Phase{{Rate: 10e6}}, RoadsideRate: 1e6}
	for deadline, want := range map[time.Duration]float64{700 * time.Millisecond: 0, 2 * time.Second: 1} {
		synctest.Test(t, func(t *testing.T) {
			row, err := race(t.Context(), Course{Link: Link{Profile: slow}, Deadline: deadline}, "stream/reno", []byte("tile"))
			if err != nil || row.Objects < 10 || row.OnTimeShare != want {
				t.Errorf("within %v: %+v, error %v", deadline, row, err)
			}
		})
	}
}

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

func TestTheSecondPathCarriesOnWhileTheFirstIsCut(t *testing.T) {
	link := Link{Profile: emu.Profile{RTT: 20 * time.Millisecond, Phases: []emu.Phase{{Rate: 10e6}}}}
	synctest.Test(t, func(t *testing.T) {
		r, err := RunCut(t.Context(), Course{Link: link, Second: &link, Deadline: 300 * time.Millisecond}, nil)
		if err != nil || len(r.Stages) != 3*len(cutSchemes) {
			t.Fatalf("%+v, error %v", r, err)
		}
		for i, s := range r.Stages[:3] {
			share := float64(s.PathBytes[0]) / float64(s.PathBytes[0]+s.PathBytes[1])
			if s.Objects < 15 || s.OnTime != s.Objects || s.FirstCut != (i == 1) || s.FirstCut != (share < 0.2) || share > 0.8 {
				t.Errorf("%+v", s)
			}
		}
	})
}
