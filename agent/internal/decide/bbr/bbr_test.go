package bbr

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

const ms = time.Millisecond

// bottleneck runs one controller against a queue, in steps of 200 µs, with every
// packet acknowledged.
type bottleneck struct {
	rate   float64 // bytes a second
	rtt    time.Duration
	buffer time.Duration
	loss   float64
	marks  time.Duration // mark by ECN what waits longer, unless zero
	police bool          // drop what exceeds the rate, and queue nothing

	c         Controller
	rng       *rand.Rand
	now, free time.Duration
	flying    []trip
}

type trip struct {
	Packet
	back         time.Duration
	lost, marked bool
}

type report struct {
	used, dropped float64
	queue         time.Duration // mean
}

func newBottleneck(mbps float64, rtt time.Duration, c Controller) *bottleneck {
	return &bottleneck{rate: mbps * 1e6 / 8, rtt: rtt, buffer: 120 * ms, c: c, rng: rand.New(rand.NewPCG(1, 1)), flying: make([]trip, 0, 4096)}
}

func radio(mbps float64, rtt time.Duration) *bottleneck {
	return newBottleneck(mbps, rtt, NewRadio(0, 1.5e6, rtt))
}

func v2(mbps float64, rtt time.Duration) *bottleneck {
	return newBottleneck(mbps, rtt, NewV2(0, rtt, rand.New(rand.NewPCG(1, 1))))
}

// run keeps the controller supplied for d.
func (b *bottleneck) run(d time.Duration) (r report) {
	var sent, carried float64
	for end := b.now + d; b.now < end; b.now += 200 * time.Microsecond {
		b.settle()
		for b.c.NextSend() <= b.now {
			b.flying = append(b.flying, trip{Packet: Packet{Sent: b.now, Size: fullPacket}})
			p := &b.flying[len(b.flying)-1]
			b.c.Sent(&p.Packet)
			sent++
			wait := max(b.free-b.now, 0)
			if p.lost, p.back = wait > b.buffer, b.now+wait+b.rtt; !p.lost {
				carried++
				p.marked = b.marks > 0 && wait > b.marks
				r.queue += wait
				b.free = b.now + wait + airtime(fullPacket, b.rate)
				p.back, p.lost = b.free+b.rtt, b.rng.Float64() < b.loss
			}
			if b.police {
				p.back = b.now + b.rtt
			}
		}
	}
	return report{carried * fullPacket / d.Seconds() / b.rate, 1 - carried/sent, r.queue / time.Duration(max(carried, 1))}
}

func (b *bottleneck) settle() {
	n := 0
	for ; n < len(b.flying) && b.flying[n].back <= b.now; n++ {
		if p := &b.flying[n]; p.lost {
			b.c.Lost(b.now, &p.Packet)
		} else {
			if p.marked {
				b.c.(*Radio).Marked()
			}
			b.c.Acked(b.now, &p.Packet, b.now-p.Sent)
		}
	}
	if n > 0 {
		b.flying = b.flying[:copy(b.flying, b.flying[n:])]
	}
}

func TestRadioFillsTheLinkWhateverTheLoss(t *testing.T) {
	for _, mbps := range []float64{0.5, 3, 10, 27} {
		for _, rtt := range []time.Duration{2 * ms, 20 * ms, 200 * ms} {
			for _, loss := range []float64{0, 0.1, 0.3} {
				b := radio(mbps, rtt)
				b.loss = loss
				b.run(6 * time.Second)
				limit := 15*ms + 2*airtime(fullPacket, b.rate)
				if r := b.run(6 * time.Second); r.used < 0.85 || r.dropped > 0.01 || r.queue > limit {
					t.Errorf("%v Mbit/s, %v, loss %v: %+v", mbps, rtt, loss, r)
				}
			}
		}
	}
}

func TestRadioFollowsTheRateDownAndUp(t *testing.T) {
	b := radio(12, 40*ms)
	for _, mbps := range []float64{12, 3, 24} {
		b.rate = mbps * 1e6 / 8
		b.run(1500 * ms)
		if got := b.c.(*Radio).Estimate(b.now).Rate; math.Abs(got/b.rate-1) > 0.1 {
			t.Errorf("at %v Mbit/s it estimates %.1f", mbps, got*8/1e6)
		}
	}
}

func TestRadioAcceptsALongerPath(t *testing.T) {
	b := radio(10, 20*ms)
	b.run(3 * time.Second)
	b.rtt = 80 * ms
	b.run(7 * time.Second)
	if r := b.run(4 * time.Second); r.used < 0.9 {
		t.Fatalf("got %+v", r)
	}
}

func TestRadioYieldsToABottleneckThatWillNotQueue(t *testing.T) {
	shallow := radio(10, 20*ms)
	shallow.buffer = 4 * ms
	shallow.run(2 * time.Second)
	if r := shallow.run(10 * time.Second); r.used < 0.85 || r.dropped > 0.2 {
		t.Errorf("shallow buffer: %+v", r)
	}
	policed := radio(2, 20*ms)
	policed.police = true
	policed.run(2 * time.Second)
	if r := policed.run(10 * time.Second); r.used < 0.85 || r.dropped > 0.8 {
		t.Errorf("policer: %+v", r)
	}
}

func TestRadioKeepsTheQueueUnderAnECNThreshold(t *testing.T) {
	b := radio(10, 20*ms)
	b.marks = 3 * ms
	b.run(2 * time.Second)
	if r := b.run(10 * time.Second); r.used < 0.95 || r.queue > b.marks {
		t.Errorf("got %+v", r)
	}
}

func TestV2PassesThroughTheDraftsStates(t *testing.T) {
	b := v2(10, 40*ms)
	var order []state
	seen := map[state]bool{}
	for range 12_000 {
		if b.run(ms); !seen[b.c.(*V2).state] {
			seen[b.c.(*V2).state] = true
			order = append(order, b.c.(*V2).state)
		}
	}
	if order[0] != startup || order[1] != drain || !seen[probeCruise] || !seen[probeRefill] || !seen[probeUp] || !seen[probeDown] || !seen[probeRTT] {
		t.Fatalf("states %v", order)
	}
}

func TestV2ToleratesLossOnlyUpToItsThreshold(t *testing.T) {
	for _, c := range []struct{ loss, least, most float64 }{{0, 0.93, 1.01}, {0.005, 0.7, 1.01}, {0.1, 0.02, 0.5}} {
		b := v2(10, 100*ms)
		b.loss = c.loss
		b.run(5 * time.Second)
		if r := b.run(20 * time.Second); r.used < c.least || r.used > c.most || r.queue > 30*ms {
			t.Errorf("loss %v: %+v", c.loss, r)
		}
	}
}

func TestNoAllocation(t *testing.T) {
	for _, b := range []*bottleneck{radio(10, 20*ms), v2(10, 20*ms)} {
		b.loss = 0.05
		if n := testing.AllocsPerRun(5, func() { b.run(time.Second) }); n != 0 {
			t.Errorf("%T: %v allocations", b.c, n)
		}
	}
}
