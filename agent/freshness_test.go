package agent_test

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// freshness is how old the newest frame at a follower was, over time.
type freshness struct {
	mean, p95 time.Duration
	rate      float64 // frames that arrived in a second
}

func (f freshness) String() string {
	return fmt.Sprintf("mean age %5d ms, p95 %5d ms, %4.1f frames/s", f.mean.Milliseconds(), f.p95.Milliseconds(), f.rate)
}

// film sends 100 KB at 30 Hz, which is 24 Mbit/s, and samples the age each millisecond after the first 2 s.
func film(t *testing.T, link string, onlyLatest bool, deadline, length time.Duration) (f freshness) {
	const interval, warm = time.Second / 30, 2 * time.Second
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, named(link, 1))
		follower := must(p.rsu.Follow("cam/front"))
		time.Sleep(2 * time.Second)
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		began := time.Now()
		var newest atomic.Int64
		go func() {
			for a, err := follower.Receive(ctx); err == nil; a, err = follower.Receive(ctx) {
				newest.Store(max(newest.Load(), int64(numberOf(a))))
			}
		}()
		var ages []time.Duration
		var before uint64
		for next := 0; time.Since(began) < warm+length; {
			now := time.Since(began)
			if now >= time.Duration(next)*interval {
				m := frame(next, 100_000)
				m.Latest, m.Deadline, next = onlyLatest, deadline, next+1
				must(p.obu.Post(ctx, m))
			}
			if age := now - time.Duration(newest.Load())*interval; now > warm {
				ages, f.mean = append(ages, age), f.mean+age
			} else if now == warm {
				before = p.rsu.Status().Peers[0].Received
			}
			time.Sleep(ms)
		}
		slices.Sort(ages)
		f.mean, f.p95 = f.mean/time.Duration(len(ages)), ages[len(ages)*95/100]
		f.rate = float64(p.rsu.Status().Peers[0].Received-before) / length.Seconds()
	})
	return f
}

// TestLatestKeepsFramesFreshUnderOverload gives, with -v, the figures on topics in docs/results.md.
func TestLatestKeepsFramesFreshUnderOverload(t *testing.T) {
	long(t)
	for link, oldest := range map[string]time.Duration{"near": 220 * ms, "mac": 280 * ms} {
		for _, deadline := range []time.Duration{0, 500 * ms} {
			with, without := film(t, link, true, deadline, 10*time.Second), film(t, link, false, deadline, 10*time.Second)
			t.Logf("%-4s deadline %-5v latest: %v; plain: %v", link, deadline, with, without)
			if with.mean > oldest || with.mean > without.mean*2/3 || with.rate < 0.9*without.rate {
				t.Errorf("on %s with deadline %v, Latest gives %v, against %v without", link, deadline, with, without)
			}
		}
	}
}
