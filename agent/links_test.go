package agent_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
)

// These hold the agent level with stock QUIC, or ahead, on each kind of real link.

func TestDeadlinesAreMetAsOftenAsByPlainQUIC(t *testing.T) {
	long(t)
	for _, c := range []struct {
		link        string
		size, count int
		deadline    time.Duration
	}{
		{"mac", 100_000, 80, 135 * ms}, {"mac-slow", 100_000, 80, 300 * ms}, {"mac-no-retry", 100_000, 40, 150 * ms}, {"mac-pass", 15_000, 400, 19 * ms},
		{"lte", 100_000, 100, 300 * ms}, {"jitter", 100_000, 60, 150 * ms}, {"bunched", 100_000, 30, 125 * ms}, {"reordered", 100_000, 60, 130 * ms},
		{"unequal", 100_000, 30, 70 * ms},
	} {
		t.Run(c.link, func(t *testing.T) {
			t.Parallel()
			var onTime [2]float64
			for i, scheme := range []string{"bcdir", "stream/reno"} {
				synctest.Test(t, func(t *testing.T) {
					onTime[i] = newPair(t, named(c.link, 1)).seriesOf(c.size, scheme, c.deadline, 2*c.deadline+7*ms, 20, c.count).onTime
				})
			}
			// These deadlines are at the edge, where the luck of backoff and jitter is worth three objects or three points.
			if t.Logf("%.1f%% on time, against %.1f%%", onTime[0], onTime[1]); onTime[0] < onTime[1]-max(300/float64(c.count), 3) || onTime[0] < 40 {
				t.Error("it is behind")
			}
		})
	}
}

// goodput sends one object with no deadline on a new connection, and returns its Mbit/s.
func goodput(t *testing.T, link, scheme string, size int) (mbps float64) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, named(link, 1), func(_, rsu *agent.Config) { rsu.Inbox = t.TempDir() })
		m := message("rsu", make([]byte, size))
		m.Scheme = scheme
		mbps = 8e-6 * float64(size) / must(p.obu.Send(t.Context(), m)).Delay.Seconds()
	})
	return mbps
}

func TestBulkIsAsFastAsPlainQUIC(t *testing.T) {
	long(t)
	for _, link := range []string{"mac", "mac-pass", "lte", "jitter", "bunched", "reordered", "unequal"} {
		t.Run(link, func(t *testing.T) {
			t.Parallel()
			// So short a transfer varies by a few per cent, and now and then by ten. So it is the median of five that counts.
			reno := goodput(t, link, "stream/reno", 8e6)
			var fast, slow []float64
			for len(fast) < 3 && len(slow) < 3 {
				if ours := goodput(t, link, "bcdir", 8e6); ours < 0.94*reno {
					slow = append(slow, ours)
				} else {
					fast = append(fast, ours)
				}
			}
			if len(slow) > len(fast) {
				t.Errorf("%.2f Mbit/s, against %.2f", slow, reno)
			}
		})
	}
}

func TestBulkFillsALongFastLink(t *testing.T) {
	long(t)
	if mbps := goodput(t, "fast", "bcdir", 64e6); mbps < 148 {
		t.Errorf("%.0f Mbit/s, of 185", mbps)
	}
}

func TestARenoFlowDoesNotTakeTheWholeLink(t *testing.T) {
	long(t)
	synctest.Test(t, func(t *testing.T) {
		c := newCrowd(t, named("clean", 1), 2).saturate("stream/reno", "bcdir")
		time.Sleep(10 * time.Second)
		if s := c.measure(30*time.Second, 10e6); s.first < 0.35 || s.first > 0.77 {
			t.Errorf("Reno has %.0f%% of the link", 100*s.first)
		}
	})
}

func TestOverloadOnASharedChannel(t *testing.T) {
	long(t)
	synctest.Test(t, func(t *testing.T) {
		p, m := newPair(t, named("mac", 1)), load{"clean", 100_000, 500 * ms, 0.83, false} // ten objects a second
		if f := p.offer(m, 3*time.Second, 15*time.Second); float64(f.onTime) < 0.9*0.92*float64(f.offered) {
			t.Errorf("%d of %d on time, where 92%% is possible", f.onTime, f.offered)
		}
	})
}
