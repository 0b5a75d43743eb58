package authors

import (
	"testing"
	"time"
)

const ms = time.Millisecond

// fill sends all that the controller allows at one instant.
func fill(c *controller, now time.Duration) (packets int) {
	for ; c.NextSend() <= now && packets < 1000; packets++ {
		c.Sent(now, packet)
	}
	return packets
}

func TestItStartsAt32PacketsAndLossTakesNothingAway(t *testing.T) {
	c := NewController(100 * ms).(*controller)
	for round := range 5 {
		now := time.Duration(round) * 200 * ms
		if got := fill(c, now); got != 32 {
			t.Fatalf("after %d windows were lost, %d packets went", round, got)
		}
		for range 32 {
			c.Lost(now+150*ms, now, packet)
		}
	}
}

func TestItKeepsTheHighestRateAndTheLeastRoundTrip(t *testing.T) {
	c := NewController(100 * ms).(*controller)
	now := time.Second
	deliver := func(gap, rtt time.Duration) {
		for range 2000 {
			now += gap
			c.Sent(now-rtt, packet)
			c.Acked(now, now-rtt, packet, rtt)
		}
	}
	deliver(ms, 100*ms)
	before := c.window
	deliver(10*ms, 300*ms)
	if packets := c.window / packet; c.window != before || packets < 200 || packets > 205 || c.phase != cruise {
		t.Errorf("the window went from %d to %d bytes, in phase %d", before, c.window, c.phase)
	}
}
