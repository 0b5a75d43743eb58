package model

import (
	"math"
	"math/rand/v2"
	"slices"
)

// Simulate counts the messages that are on time. It shares only the timers with Analysis: it sends
// symbol by symbol from one queue, over one chain, and a NACK tells what had arrived when it left.
func (m Message) Simulate(a Action, runs int, random *rand.Rand) (onTime int) {
	for range runs {
		if m.send(a, random) {
			onTime++
		}
	}
	return onTime
}

// simulated is a block under way. Times are slots at the sender.
type simulated struct {
	k, owed  int
	arrivals []int
	nackAt   float64 // when the next NACK is due; infinite during the first round
	heardAt  float64 // when it comes, which is later if only its copy does
}

func (m Message) send(a Action, random *rand.Rand) bool {
	var blocks []simulated
	for left := m.symbols(); left > 0; left -= a.K {
		blocks = append(blocks, simulated{k: min(left, a.K), owed: min(left, a.K) + a.R, nackAt: math.Inf(1), heardAt: math.Inf(1)})
	}
	t, rtt, open := m.timing(a), m.slots(m.RTT), len(blocks)
	schedule := func(b *simulated, at float64) {
		for ; at < m.lastSlot(); at += t.cooldown {
			if b.nackAt, b.heardAt = at, at; random.Float64() >= m.Loss() {
				return
			}
			if b.heardAt += t.echo; random.Float64() >= m.Loss() {
				return
			}
		}
		b.nackAt, b.heardAt = at, at
	}
	bad := random.Float64() < m.Loss()
	for slot, last := 0, int(m.lastSlot()); slot < last && open > 0; slot, bad = slot+1, m.Next(bad, random) {
		var next *simulated
		for i := range blocks {
			b := &blocks[i]
			if float64(slot)+0.5 >= b.heardAt {
				known, _ := slices.BinarySearch(b.arrivals, int(b.heardAt-rtt))
				if known < b.k && b.owed == 0 {
					b.owed = min(b.k-known+1+a.Margin, mostSymbols)
				}
				schedule(b, b.nackAt+t.cooldown)
			}
			if next == nil && b.owed > 0 {
				next = b
			}
		}
		if next == nil {
			continue
		}
		if !bad {
			if next.arrivals = append(next.arrivals, slot); len(next.arrivals) == next.k {
				open--
			}
		}
		if next.owed--; next.owed == 0 && math.IsInf(next.nackAt, 1) {
			at := float64(slot+1) + t.cooldown
			if next.arrivals == nil {
				at += t.unheard
			}
			schedule(next, at)
		}
	}
	return open == 0
}
