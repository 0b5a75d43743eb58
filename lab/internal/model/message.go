package model

import (
	"fmt"
	"math"
	"time"
)

// The agent's fixed schemes.
const (
	symbolSize   = 1200            // L
	symbolPacket = symbolSize + 30 // its UDP payload, with the symbol's header and QUIC's
	linkHeaders  = 48
	fullPacket   = 1500 - linkHeaders
	rho          = 0.5
	mostEcho     = 10 * time.Millisecond // a NACK goes again after this, or half the round trip
	mostSymbols  = 256                   // of one block, in one round
)

// MaxMessage is the size of one part. The agent sends a larger object as several, one after another.
const MaxMessage = 1 << 20

// Action is the paper's (K, R, ΔR).
type Action struct{ K, R, Margin int }

// String is the agent's scheme for it.
func (a Action) String() string { return fmt.Sprintf("fixed:%d,%d,%d", a.K, a.R, a.Margin) }

// Message is an object of several blocks on a link. Its Channel steps once in a symbol's
// time, and the way back loses as large a share.
type Message struct {
	Channel
	Rate          float64 // bit/s
	RTT, Deadline time.Duration
	Size          int
}

// SymbolTime is Δ: how long a symbol takes on a link of this rate, with all its headers.
func SymbolTime(rate float64) time.Duration {
	return time.Duration(8 * (symbolPacket + linkHeaders) / rate * float64(time.Second))
}

// Every returns the chain as it is seen once in so many of its steps. One that has
// no memory, or tends to alternate, is returned as it is.
func (c Channel) Every(steps float64) Channel {
	memory := 1 - c.Alpha - c.Beta
	if memory <= 0 {
		return c
	}
	change := 1 - math.Pow(memory, steps)
	return Channel{c.Loss() * change, (1 - c.Loss()) * change}
}

// slots turns a time into symbols' times, in which all that follows is counted.
func (m Message) slots(d time.Duration) float64 { return float64(d) / float64(SymbolTime(m.Rate)) }

// lastSlot is when the last useful symbol must have left.
func (m Message) lastSlot() float64 { return m.slots(m.Deadline - m.RTT/2) }

func (m Message) symbols() int { return (m.Size + symbolSize - 1) / symbolSize }

// Bound is the share on time for a sender that fills the link with full packets of a perfect code. No scheme does better.
func (m Message) Bound() float64 {
	const longer = float64(fullPacket+linkHeaders) / (symbolPacket + linkHeaders)
	need, room := (m.Size+fullPacket-1)/fullPacket, int(m.lastSlot()/longer)
	if room < need {
		return 0
	}
	return 1 - m.Every(longer).exceeds(need, room-need)[room-need]
}

// timing is when the NACKs of a block reach the sender.
type timing struct {
	cooldown float64 // τ + RTT: from the end of the block to the first, and from each to the next
	echo     float64 // from a NACK to its copy
	unheard  float64 // how much later the first is, if every symbol of the block was lost
}

func (m Message) timing(a Action) timing {
	span, rtt := float64(min(a.K, m.symbols())+a.R), m.slots(m.RTT)
	return timing{cooldown: rho*span + rtt, echo: m.slots(min(m.RTT/2, mostEcho)), unheard: span + rtt}
}

// Forecast is what an action is expected to achieve.
type Forecast struct {
	Action
	OnTime float64
	// Overhead is the UDP payload of the symbols over the size, minus one, if late messages
	// are finished too. It leaves out acknowledgements and control messages.
	Overhead float64
}

// Analysis forecasts actions for one Message.
type Analysis struct {
	Message
	// atLeast[n][a] is the chance that a or more of n symbols in a row arrive.
	atLeast [mostSymbols + 1][]float64
}

// Analyse works out what all actions share.
func (m Message) Analyse() *Analysis {
	an := &Analysis{Message: m}
	good, bad := make([]float64, mostSymbols+2), make([]float64, mostSymbols+2) // as in Channel.exceeds
	good[0], bad[0] = 1-m.Loss(), m.Loss()
	for n := range an.atLeast {
		an.atLeast[n] = make([]float64, mostSymbols+2)
		for a := n; a >= 0; a-- {
			an.atLeast[n][a] = an.atLeast[n][a+1] + good[a] + bad[a]
		}
		for a := n + 1; a >= 0; a-- {
			var arrived float64
			if a > 0 {
				arrived = good[a-1]
			}
			good[a], bad[a] = arrived*(1-m.Alpha)+bad[a]*m.Beta, arrived*m.Alpha+bad[a]*(1-m.Beta)
		}
	}
	return an
}

// Forecast is exact for each block alone. The blocks share the link in two ways. Repair that is asked for
// while blocks still wait goes ahead of them, and a block's repair queues behind that of the block before.
// Given the delay from the first, the blocks are taken to be independent.
func (an *Analysis) Forecast(a Action) Forecast {
	count, t := (an.symbols()+a.K-1)/a.K, an.timing(a)
	last := an.follow(an.symbols()-(count-1)*a.K, a, t)
	full := last
	if count > 1 {
		full = an.follow(a.K, a, t)
		last.queueBehind(full.rounds[0])
		full.queueBehind(full.rounds[0])
	}
	block := func(i int) *course {
		if i == count-1 {
			return last
		}
		return full
	}

	// The mean end of each block's first round tells which repairs go ahead of it.
	ends, delays, served := make([]float64, count), make([]float64, count), make([]int, len(full.rounds))
	var ahead []distribution
	var end, delay, symbols float64
	for i := range count {
		end, symbols = end+float64(block(i).first), symbols+block(i).symbols()
		for round := 0; round < len(served); round++ {
			if j := served[round]; j < i && ends[j]+float64(round+1)*t.cooldown < end-1 {
				takes := full.rounds[round].mean()
				ahead, end, delay = append(ahead, full.rounds[round]), end+takes, delay+takes
				served[round]++
				round = -1 // the block now ends later, so others may be ahead too
			}
		}
		ends[i], delays[i] = end, delay
	}

	// The rest of the first round is not sent if the Result comes back before it.
	others := math.Pow(full.doneBy(0), float64(count-1))
	for n := range max(last.first-int(an.slots(an.RTT)), 0) {
		symbols -= others * last.early[n]
	}
	padding := an.symbols()*symbolSize - an.Size
	f := Forecast{Action: a, Overhead: (symbols*symbolPacket-float64(padding))/float64(an.Size) - 1}
	lastSlot := an.lastSlot()
	for actual, chance := range sum(ahead) {
		for i := count - 1; i >= 0 && chance > negligible; i-- {
			end := ends[i]
			if delay > 0 {
				end += delays[i] * (float64(actual)/delay - 1)
			}
			chance *= block(i).doneBy(int(math.Floor(lastSlot - end + 1e-9)))
		}
		f.OnTime += chance
	}
	f.OnTime = min(f.OnTime, 1)
	return f
}

// Cheapest returns the action with the least overhead among those that reach the target.
// If none does, it returns the one that is most often on time.
func (an *Analysis) Cheapest(target float64) (best Forecast, reached bool) {
	best.Overhead = math.Inf(1)
	n, previous := an.symbols(), 0
	for _, most := range []int{200, 150, 110, 80, 60, 40, 30, 20} {
		count := (n + most - 1) / most
		k := (n + count - 1) / count // blocks of one size waste no repair on a short one
		if k == previous {
			continue
		}
		previous = k
		for r := 0; k+r < mostSymbols && (r == 0 || float64(n+(count-1)*r) <= an.lastSlot()); r++ {
			if reached && float64((count-1)*r)/float64(n) > best.Overhead {
				break
			}
			for _, margin := range []int{0, 1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20, 25, 30, 40} {
				f := an.Forecast(Action{k, r, margin})
				// Shares are compared to a hundredth of a point, or any price would be paid for nothing.
				gain := math.Round(1e4*f.OnTime) - math.Round(1e4*best.OnTime)
				if cheaper := f.Overhead < best.Overhead; f.OnTime >= target && (!reached || cheaper) {
					best, reached = f, true
				} else if !reached && (gain > 0 || gain == 0 && cheaper) {
					best = f
				}
			}
		}
	}
	return best, reached
}
