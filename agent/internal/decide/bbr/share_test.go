package bbr

import (
	"math/rand/v2"
	"testing"
	"time"
)

// sharer is one of several flows on a bottleneck, with one acknowledgement for four packets.
type sharer struct {
	*Radio
	start   time.Duration
	flying  []trip
	unacked int
	arrived float64
}

// crowd is flows that start at random within spread on a 10 Mbit/s link, and are measured from begin to end.
type crowd struct {
	flows              int
	spread, begin, end time.Duration
}

// sharing is how a crowd used the link. The last two are shares of its packets.
type sharing struct{ jain, used, overQueued, overflowed float64 }

func (c crowd) share(rtt time.Duration, loss float64, seed uint64) sharing {
	const rate = 1.25e6
	rng := rand.New(rand.NewPCG(seed, 0))
	flows := make([]sharer, c.flows)
	for i := range flows {
		flows[i].start = time.Duration(rng.Int64N(int64(c.spread)))
	}
	var free time.Duration
	var carried, overQueued, overflowed float64
	for now := time.Duration(0); now < c.end; now += 250 * time.Microsecond {
		first := rng.IntN(len(flows))
		for i := range flows {
			f := &flows[(first+i)%len(flows)]
			if now < f.start {
				continue
			} else if f.Radio == nil {
				f.Radio = NewRadio(now, 1.5e6, rtt+max(free-now, 0))
			}
			f.settle(now)
			for f.NextSend() <= now {
				wait := max(free-now, 0)
				p := trip{Packet: Packet{Sent: now, Size: fullPacket}, lost: wait > 120*ms}
				f.Sent(&p.Packet)
				if p.back = now + wait + rtt; !p.lost {
					free = now + wait + airtime(fullPacket, rate)
					p.back, p.lost = free+rtt, rng.Float64() < loss
					if now > c.begin {
						carried++
						f.arrived++
						overQueued += float64(min(wait/(50*ms), 1))
					}
				} else if now > c.begin {
					overflowed++
				}
				f.flying = append(f.flying, p)
			}
		}
	}
	var squares float64
	for _, f := range flows {
		squares += f.arrived * f.arrived
	}
	return sharing{
		jain: carried * carried / squares / float64(c.flows), used: carried * fullPacket / rate / (c.end - c.begin).Seconds(),
		overQueued: overQueued / carried, overflowed: overflowed / (carried + overflowed),
	}
}

func (f *sharer) settle(now time.Duration) {
	for ; f.unacked < len(f.flying) && f.flying[f.unacked].back <= now; f.unacked++ {
		last := f.unacked
		newest := &f.flying[last]
		quiet := last+1 == len(f.flying) || f.flying[last+1].back-newest.back > 25*ms
		if !quiet && (newest.lost || last < 3 && (last == 0 || !f.flying[last-1].lost)) {
			continue
		}
		for i := range f.flying[:last+1] {
			if p := &f.flying[i]; p.lost {
				f.Lost(now, &p.Packet)
			} else if i < last {
				f.Acked(now, &p.Packet, 0)
			} else {
				f.Acked(now, &p.Packet, now-p.Sent)
			}
		}
		f.flying, f.unacked = f.flying[last+1:], -1
	}
}

func TestEightFlowsShareFairlyWithAShortQueue(t *testing.T) {
	for _, rtt := range []time.Duration{2 * ms, 20 * ms, 40 * ms, 100 * ms} {
		for seed := range uint64(4) {
			got := crowd{8, 5 * time.Second, 10 * time.Second, 20 * time.Second}.share(rtt, 0.09*float64(seed%2), seed)
			if got.jain < 0.9 || got.used < 0.85 || got.overQueued > 0.05 {
				t.Errorf("%v, seed %d: %+v", rtt, seed, got)
			}
		}
	}
}

// Each starts at the link's whole rate, and most take the full queue for part of the path.
func TestFlowsThatStartTogetherSoonStopOverflowingTheQueue(t *testing.T) {
	const seeds = 10
	var overflowed float64
	for seed := range uint64(seeds) {
		overflowed += crowd{20, 200 * ms, 1500 * ms, 3500 * ms}.share(20*ms, 0.09, seed).overflowed / seeds
	}
	if overflowed > 0.1 {
		t.Errorf("%.2f of the packets overflowed", overflowed)
	}
}

func TestFlowsOfAnyAgeTestTheirFloorOnOneBeat(t *testing.T) {
	now := time.Unix(1_800_000_000, 7e8)
	for _, age := range []time.Duration{0, 300 * ms, 1900 * ms, time.Hour + 1100*ms} {
		r, epoch := NewRadio(0, 1.5e6, 20*ms), now.Add(-age)
		r.SetEpoch(epoch)
		if r.scheduleTest(age); !epoch.Add(r.testAt).Equal(time.Unix(1_800_000_002, 0)) {
			t.Errorf("a flow of %v tests next after %v", age, r.testAt-age)
		}
	}
}
