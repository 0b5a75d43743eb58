package cast

import "time"

const (
	// FullPacket is the size on the link that airtimes are reckoned for, in bytes.
	FullPacket = 1500

	// 802.11p sends multicast at a basic rate, usually the first of these and never below the second.
	usualRate, lowestRate = 6e6, 3e6
	// highestRate is the fastest at which any 802.11 radio sends multicast.
	highestRate = 54e6

	// queueTarget is the wait in the radio's queue that the pacer steers to.
	queueTarget = 8 * time.Millisecond
	// A receiver is asked to report after so many symbols, if they took at least leastAskGap.
	askEvery, leastAskGap = 12, 6 * time.Millisecond
	// measuredFor is how long a measured airtime is believed.
	measuredFor = 20 * time.Second
	// restAfter is the pause after which the channel's load is no longer this node's own.
	restAfter = 2 * time.Second
	// Above saturated, the channel's load lets the rate rise no further.
	saturated = 0.95
	// leastShare of what the channel carries is kept whatever the queue, since a broadcast serves many.
	leastShare = 0.35
	// Above overrun, loss is taken for a full buffer that shows no delay.
	overrun = 0.45
)

// Airtime is how long a full packet occupies an 802.11p channel, with its wait for the channel and its preamble.
func Airtime(rate float64) time.Duration {
	const contention, framing = 250 * time.Microsecond, 38
	return contention + time.Duration(8*(FullPacket+framing)/rate*float64(time.Second))
}

func packetsAt(rate float64) float64 { return rate / (8 * FullPacket) }

// pacer sets the rate of multicast. Nothing acknowledges those frames, so every few symbols one
// receiver in turn is asked to report. The delay of its answer shows the queue, and the spacing
// of the symbols before it shows what the channel carries. That feedback does not grow with the receivers.
type pacer struct {
	rate, start, least, most float64 // in full packets a second
	load                     float64 // of the channel, when the latest spell of sending began
	nextAt, sentAt           time.Duration

	count   int64 // packets sent
	busy    int64 // the count when the latest pause ended
	asked   int64 // the count at the latest ask
	askedAt time.Duration

	answered   int64 // the count at the latest ask that was answered
	answeredAt time.Duration
	answers    int
	latest     [3]answer
	rtt, queue time.Duration
	arriving   float64 // the rate at which packets arrive, smoothed
	peak       float64 // the highest of late
	peakAt     time.Duration
	fullAt     time.Duration // when packets last arrived more slowly than they left
}

// answer is what a Report that was asked for says of the channel.
type answer struct {
	count         int64         // the pacer's, at the packet that asked
	rtt, delay    time.Duration // the least round trip, and how much longer this one took
	left, arrived float64       // the rates of the packets just before
	loss          float64
}

func newPacer(nominal float64) pacer {
	start := min(1/Airtime(usualRate).Seconds(), packetsAt(nominal))
	return pacer{rate: start, start: start, least: start / 8, most: packetsAt(max(nominal, highestRate)), sentAt: -restAfter, fullAt: -measuredFor}
}

func (p *pacer) interval() time.Duration { return time.Duration(float64(time.Second) / p.rate) }

func (p *pacer) measured(now time.Duration) bool { return now-p.fullAt < measuredFor }

// blind reports whether so many asks in a row have gone unanswered that loss does not explain it.
func (p *pacer) blind() bool {
	return float64(p.count-max(p.answered, p.busy)) > 5*max(askEvery, p.rate*leastAskGap.Seconds())+p.rate*(p.rtt+queueTarget).Seconds()
}

// rest forgets a low rate after a pause. Whatever held it down may have gone, and a
// broadcast that is shed for that rate would send nothing that could show it.
func (p *pacer) rest(now time.Duration) {
	if now-p.sentAt >= restAfter && p.rate < p.start*(1-p.load)/2 {
		p.rate, p.fullAt = p.start*(1-p.load), now-measuredFor
	}
}

// send notes a packet of size bytes on the link, and reports whether it should ask for a Report.
func (p *pacer) send(now time.Duration, size int, c *Conditions) (ask bool) {
	if p.rest(now); now-p.sentAt >= restAfter && c.HasLoad {
		load := min(c.Load, 0.8)
		p.rate, p.load = min(max(p.rate*(1-load)/(1-p.load), p.least), p.most), load
	}
	gap := p.interval() * time.Duration(size) / FullPacket
	if now > p.nextAt+2*p.interval()+2*time.Millisecond {
		p.busy, p.nextAt = p.count, now
	} else if p.blind() {
		gap *= 3
	}
	p.count, p.sentAt, p.nextAt = p.count+1, now, p.nextAt+gap
	every := int64(askEvery)
	if !p.measured(now) {
		every /= 2
	}
	if ask = p.count-p.asked >= every && now-p.askedAt >= leastAskGap; ask {
		p.asked, p.askedAt = p.count, now
	}
	return ask
}

// take steers by an answer. The median of three counts, so that no one receiver sets the rate.
func (p *pacer) take(now time.Duration, a answer, c *Conditions) {
	if a.count <= p.answered {
		return
	}
	if p.answers == 0 {
		p.latest, p.arriving = [3]answer{{left: a.left, arrived: a.left}, a, a}, a.arrived
	}
	p.answers++
	p.latest[p.answers%3] = a
	median := func(of func(*answer) float64) float64 {
		x, y, z := of(&p.latest[0]), of(&p.latest[1]), of(&p.latest[2])
		return max(min(x, y), min(max(x, y), z))
	}
	arrived := median(func(a *answer) float64 { return a.arrived })
	// Symbols that left with pauses between them show only that the channel carries at least so much.
	paused := median(func(a *answer) float64 { return a.left }) < 0.75*p.rate && !p.blind()
	p.arriving += (a.arrived - p.arriving) / 3
	if arrived > p.peak || now-p.peakAt > measuredFor/2 && !paused {
		p.peak, p.peakAt = arrived, now
	}
	if !paused && median(func(a *answer) float64 { return a.arrived / a.left }) < 0.95 {
		p.fullAt = now
	}
	p.rtt, p.queue = a.rtt, max(time.Duration(median(func(a *answer) float64 { return float64(a.delay) }))-p.interval(), 0)
	elapsed := min(now-p.answeredAt, 2*askEvery*p.interval())
	p.answered, p.answeredAt = a.count, now
	// A change of rate shows in the answers only after this long.
	lag := a.rtt + p.queue + 2*elapsed
	step, room := float64(elapsed)/float64(lag), float64(queueTarget-p.queue)
	switch {
	case median(func(a *answer) float64 { return a.loss }) > overrun:
		p.rate *= 1 - 0.25*step
	case paused:
		p.rate *= 1 + step*max(min(room, 0)/float64(3*lag), -0.25)
	case room < 0: // the rate may also rise, as the queue drains
		p.rate = min(p.rate*(1+0.3*step), max(p.arriving, arrived)*(1+max(room/float64(3*lag), -0.25)))
	case c.HasLoad && c.Load > saturated && p.measured(now):
	case p.measured(now):
		p.rate = min(p.rate*(1+0.5*step), p.peak*(1+0.06*room/float64(queueTarget)))
	default:
		p.rate = max(p.rate, min(p.rate*(1+0.6*step), 2*p.peak))
	}
	p.rate = min(max(p.rate, p.least, leastShare*p.peak), p.most)
}
