package rival

import "time"

const (
	estimateSpan    = 10 * time.Second
	estimateRefresh = 200 * time.Millisecond
)

// channel estimates loss from the fates of the last 10 s, afresh every 200 ms.
type channel struct {
	loss  float64 // share of packets lost
	burst float64 // packets in a run of losses, which is 1/β

	tallies []tally
	inBurst bool
}

type tally struct {
	from                  time.Time
	packets, lost, bursts int
}

func (c *channel) observe(now time.Time, arrived bool) {
	if n := len(c.tallies); n == 0 || now.Sub(c.tallies[n-1].from) >= estimateRefresh {
		c.refresh()
		c.tallies = append(c.tallies, tally{from: now})
	}
	t := &c.tallies[len(c.tallies)-1]
	t.packets++
	if !arrived {
		t.lost++
		if !c.inBurst {
			t.bursts++
		}
	}
	c.inBurst = !arrived
}

// refresh counts back from the latest fate, so that an idle spell forgets nothing.
func (c *channel) refresh() {
	for len(c.tallies) > 1 && c.tallies[len(c.tallies)-1].from.Sub(c.tallies[0].from) > estimateSpan {
		c.tallies = c.tallies[1:]
	}
	var sum tally
	for _, t := range c.tallies {
		sum.packets, sum.lost, sum.bursts = sum.packets+t.packets, sum.lost+t.lost, sum.bursts+t.bursts
	}
	c.loss = float64(sum.lost) / float64(max(sum.packets, 1))
	c.burst = float64(sum.lost) / float64(max(sum.bursts, 1))
}
