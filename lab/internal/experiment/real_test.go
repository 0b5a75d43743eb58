package experiment

import (
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/radio/emu"
)

var realLinks = []string{"mac", "mac-slow", "mac-no-retry", "mac-pass", "lte", "jitter", "bunched", "reordered"}

// flood is the simplest ideal sender. At each of starts it writes count packets
// at once. It returns the times at which each batch's packets arrived.
func flood(t *testing.T, p emu.Profile, starts []time.Duration, count, payload int) [][]time.Duration {
	arrivals := make([][]time.Duration, len(starts))
	p.Queue = count
	synctest.Test(t, func(*testing.T) {
		air, epoch := must(emu.New(p)), time.Now()
		defer air.Close()
		vehicle, roadside, packet := air.Attach(emu.Vehicle), air.Attach(emu.Roadside), make([]byte, payload)
		for i, start := range starts {
			time.Sleep(start - time.Since(epoch))
			for range count {
				must(vehicle.WriteTo(packet, roadside.LocalAddr()))
			}
			end := time.Hour
			if i+1 < len(starts) {
				end = starts[i+1]
			}
			for _ = roadside.SetReadDeadline(epoch.Add(end)); ; arrivals[i] = append(arrivals[i], time.Since(epoch)) {
				if _, _, err := roadside.ReadFrom(nil); err != nil {
					break
				}
			}
		}
	})
	return arrivals
}

func TestNoFloodBeatsTheBoundOfARealLink(t *testing.T) {
	const objects, interval = 200, 7013 * ms
	for _, name := range realLinks {
		s := must(Named(name))
		s.Size = 20 * fullPacket
		s.Deadline = must(s.IdealDelay()) // where the share on time is most sensitive
		samples, starts := scheduled(s, objects, interval), []time.Duration{}
		for _, m := range samples {
			starts = append(starts, m.Start)
		}
		bound := possible(samples)
		for _, packets := range []int{20, 24, 40} {
			onTime := 0
			for i, times := range flood(t, s.Profile, starts, 2*packets, s.Size/packets) {
				if len(times) >= packets && times[packets-1] <= starts[i]+s.Deadline {
					onTime++
				}
			}
			// Other packets meet other draws of backoff and jitter, which is worth a few objects.
			if onTime > bound+objects/50 || packets == 20 && onTime < bound-1 || bound < objects/4 || bound == objects {
				t.Errorf("%s, in %d packets: %d on time, and the bound is %d", name, packets, onTime, bound)
			}
		}
	}
}

func TestAFloodMeetsTheBoundsInBulkAndUnderOverload(t *testing.T) {
	const packets, each = 6000, 20
	for _, name := range realLinks {
		s := must(Named(name))
		times := flood(t, s.Profile, []time.Duration{0}, packets*5/4, fullPacket)[0][:packets]
		s.Size = packets * fullPacket
		took := times[packets-1]
		if ideal := must(s.idealTransfer(0)); took > ideal || took < ideal-ms {
			t.Errorf("%s: the flood took %v, and the bound %v", name, took, ideal)
		}

		// Three times too many objects come. Each run of packets serves the oldest object that it can.
		s.Size, s.Deadline = each*fullPacket, 300*ms
		interval := took / (3 * packets / each)
		samples, onTime, next := scheduled(s, int((took-s.Deadline)/interval), interval), 0, 0
		for _, m := range samples {
			for next < packets && times[next] < m.Start+s.Profile.RTT/2 {
				next++
			}
			if next+each <= packets && times[next+each-1] <= m.Start+s.Deadline {
				onTime, next = onTime+1, next+each
			}
		}
		if bound := possible(samples); math.Abs(float64(onTime)/float64(bound)-1) > 0.02 {
			t.Errorf("%s: %d objects on time under overload, and the bound is %d", name, onTime, bound)
		}
	}
}

func TestPlainQUICMeetsDelayWhereTheMACRetries(t *testing.T) {
	for name, want := range map[string][2]float64{"mac": {0.95, 1}, "mac-no-retry": {0.4, 0.85}} {
		c := cell(must(Named(name)), "stream/reno")
		c.Warm, c.Count, c.Drop = 10, 60, true
		got := Summarize(must(c.Run()).Counted, c.Size, c.Deadline)
		if got.OnTime.Value < want[0] || got.OnTime.Value > want[1] || got.Bound.Value < 0.98 {
			t.Errorf("%s: %+v", name, got)
		}
	}
}

func TestARenoFlowTakesItsShareAndIsNotCharged(t *testing.T) {
	c := cell(lossless(emu.Phase{Rate: 4e6}), "stream/reno")
	c.Size, c.Profile.Queue = 2e6, 20
	alone := must(c.Transfers())[0]
	if share := float64(alone.Ideal) / float64(alone.Took); !alone.Arrived || share < 0.9 || share > 1 || alone.RenoBytes != 0 {
		t.Errorf("alone: %+v", alone)
	}
	c.RenoFlows = 1
	beside := must(c.Transfers())[0]
	used := float64(beside.RenoBytes+int64(c.Size)) * 8 / beside.Took.Seconds()
	if beside.Took < alone.Took*4/3 || used < 3.6e6 || used > 4e6 || beside.Bytes > alone.Bytes*11/10 {
		t.Errorf("beside a flow: %+v", beside)
	}
}
