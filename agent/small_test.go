package agent_test

import (
	"testing"
	"testing/synctest"

	"github.com/bcdir/bcdir/radio/emu"
)

// With -v this gives the figures in docs/results.md.
func TestSmallObjectsAreCheap(t *testing.T) {
	long(t)
	const warm, count = 200, 2000
	for _, c := range []struct {
		link             string
		overhead, frames float64
	}{{"near", 150, 3.2}, {"clean", 70, 2.1}, {"mac", 70, 2.1}} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t, named(c.link, 1))
			got := p.seriesOf(300, "", 50*ms, 10*ms, warm, count)
			frames := float64(p.link.Stats(emu.Vehicle).Packets+p.link.Stats(emu.Roadside).Packets) / (warm + count)
			t.Logf("%s: %.1f%% on time at %.0f%% overhead, in %.2f frames each", c.link, got.onTime, got.overhead, frames)
			if got.onTime < 99 || got.overhead > c.overhead || frames > c.frames {
				t.Fail()
			}
		})
	}
}
