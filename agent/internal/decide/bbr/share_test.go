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

// share runs eight flows that start at random within 5 s on a 10 Mbit/s link. It
// measures them from 10 s to 20 s.
func share(rtt time.Duration, loss float64, seed uint64) (jain, used, overQueued float64) {
	const rate, begin, end = 1.25e6, 10 * time.Second, 20 * time.Second
	rng := rand.New(rand.NewPCG(seed, 0))
	flows := make([]sharer, 8)
	for i := range flows {
		flows[i].start = time.Duration(rng.Int64N(int64(5 * time.Second)))
	}
	var free time.Duration
	var carried float64
	for now := time.Duration(0); now < end; now += 250 * time.Microsecond {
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
					if now > begin {
						carried++
						f.arrived++
						overQueued += float64(min(wait/(50*ms), 1))
					}
				}
				f.flying = append(f.flying, p)
			}
		}
	}
	var squares float64
	for _, f := range flows {
		squares += f.arrived * f.arrived
	}
	return carried * carried / squares / 8, carried * fullPacket / rate / (end - begin).Seconds(), overQueued / carried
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
			if jain, used, over := share(rtt, 0.09*float64(seed%2), seed); jain < 0.9 || used < 0.85 || over > 0.05 {
				t.Errorf("%v, seed %d: Jain's index %.2f, %.2f of the link used, %.2f of packets queued over 50 ms", rtt, seed, jain, used, over)
			}
		}
	}
}
