package ota

import (
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

// With LONG_TESTS=1 there are 50 vehicles. -v prints the figures.
func TestVehiclesShareAnRSUEvenlyAndThoseThatLeaveHoldNobodyUp(t *testing.T) {
	count, span, even := 8, 4*time.Second, 0.85
	if os.Getenv("LONG_TESTS") == "1" {
		count, span, even = 50, time.Minute, 0.97
	}
	u := pack(t, maker, 1, content(6e6, 1))
	synctest.Test(t, func(t *testing.T) {
		r := newRoad(t, count)
		rsu := r.rsu(u)
		var vehicles []*node
		for i := range count {
			vehicles = append(vehicles, r.vehicle(i).start())
		}
		measure := func(what string, least float64) {
			shares := make([]float64, len(vehicles))
			for i, v := range vehicles {
				shares[i] = -float64(v.Status().BytesDone)
			}
			time.Sleep(span)
			var sum, squares float64
			for i, v := range vehicles {
				shares[i] += float64(v.Status().BytesDone)
				sum, squares = sum+shares[i], squares+shares[i]*shares[i]
			}
			jain, rate := sum*sum/squares/float64(len(shares)), sum*8/span.Seconds()/1e6
			t.Logf("%d vehicles %s: %.2f to %.2f MB each, Jain's index %.4f, %.2f Mbit/s in all",
				len(vehicles), what, slices.Min(shares)/1e6, slices.Max(shares)/1e6, jain, rate)
			if jain < even || rate < least {
				t.Error("that is unfair or slow")
			}
		}
		time.Sleep(span / 4)
		measure("together", 7.5)
		for _, v := range vehicles[count/2:] {
			v.kill()
		}
		vehicles = vehicles[:count/2]
		measure("as the rest vanish", 6)
		if r.link.SetOutage(true); len(rsu.Status().Peers) != count {
			t.Errorf("the RSU lists %d vehicles", len(rsu.Status().Peers))
		}
		time.Sleep(pieceLease + time.Duration(count/airSlots+4)*slotLease)
		for _, p := range rsu.agent.Status().Peers {
			if p.Sending > 0 {
				t.Errorf("%d pieces are still held for %s", p.Sending, p.Name)
			}
		}
	})
}
