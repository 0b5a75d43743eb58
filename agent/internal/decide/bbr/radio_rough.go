package bbr

import "time"

// Radio's pacer takes delay for a queue, and so needs a link that delivers evenly.
// A rough one does not: it has jitter, retries, bunched delivery or a rate that swings.
// There a short queue often runs dry, and what the link could have carried is lost.
// So the rougher the link, the more Radio also allows a window, as BBR does: up to twice
// the most that has lately arrived in one round trip. Only a queue that stands shrinks it.
const (
	// Roughness is how far arrivals stray from the times expected of them, as a share
	// of the time that they take. The window opens between these two values.
	smooth, rough = 0.09, 0.15
	// roughMemory is the sending time over which that is averaged. The average starts as if from smoothPrior of even delivery.
	roughMemory, smoothPrior = 2 * time.Second, 100 * time.Millisecond
	// timerNoise is how far an arrival may stray on any real machine.
	timerNoise = 300 * time.Microsecond

	// Loss may be the radio's or the queue's. So it lowers the gain's ceiling only as far as lossyWindowGain,
	// and that grows back by ceilingGrowth in a round.
	leastWindowGain, lossyWindowGain, mostWindowGain = 0.25, 0.9, 2
	ceilingGrowth                                    = 0.003
	// leastHorizon stands in for a round trip that is shorter than the link's own hiccups.
	leastHorizon = 10 * time.Millisecond
	// A deadline may keep urgentQueue on any link whose loss is below rareLoss: it then needs no
	// quick news for repair, and the rate may be too low. On a path as short as leastHorizon it keeps
	// no more. That is one radio hop, where acknowledgements wait for the same air.
	urgentQueue, rareLoss = 30 * time.Millisecond, 0.02
	// A busy channel hides its floor, since acknowledgements always wait. So that limit also holds on a
	// path that once was so short, while deadlines have come for longRush with no pause of leastRest.
	leastRest, longRush = 200 * time.Millisecond, time.Second

	// mostLife is the sending time for which the most that arrived is remembered, and up to twice that.
	mostLife = 2 * time.Second
	// A queue stands if it lasts for standingTime, or for a round in which it overflows.
	standingTime = time.Second

	// On a rough link the rate is averaged over roughSmoothing, and a stall counts for no more than longestStall.
	roughSmoothing, longestStall = 300 * time.Millisecond, 150 * time.Millisecond
	// roughFloorLife replaces floorLife, since a drain costs more there and the floor matters less.
	roughFloorLife = 20 * time.Second
	// Bulk keeps to the pacer for deadlineMemory after a deadline, since a queue cannot be called back.
	deadlineMemory = 2 * time.Second
)

// arrivals describes how the link has delivered of late.
type arrivals struct {
	samples, span, stray, squares float64 // sums that fade, in seconds but for the first
	roughness                     float64 // from 0 for a link that the pacer alone suits, to 1

	began   time.Duration // the present horizon
	arrived int           // bytes in it
	most    [2]int        // in any horizon of this and of the last mostLife
	age     time.Duration // of the first of those
}

// sample takes a stretch of arrivals. They are expected either as they were sent or at the bottleneck's rate.
func (a *arrivals) sample(s rateSample, rate float64) {
	stray := min((s.arriving - s.sending).Abs(), (s.arriving - airtime(s.bytes, rate)).Abs())
	keep := float64(roughMemory) / float64(roughMemory+s.arriving)
	a.samples = a.samples*keep + 1
	a.span = a.span*keep + s.arriving.Seconds()
	excess := max(stray-max(timerNoise, airtime(fullPacket/2, rate)), 0).Seconds() // flows on one queue also jostle each other a little
	a.stray, a.squares = a.stray*keep+excess, a.squares*keep+excess*excess
	a.roughness = min(max((a.stray/(a.span+smoothPrior.Seconds())-smooth)/(rough-smooth), 0), 1)
}

// noise is how far a stretch strays on average.
func (a *arrivals) noise() time.Duration {
	return time.Duration(a.stray / max(a.samples, 1) * float64(time.Second))
}

// scatter is the variance of the time that a transfer takes, over that time.
func (a *arrivals) scatter() time.Duration {
	return time.Duration(a.squares / (a.span + smoothPrior.Seconds()) * float64(time.Second))
}

// count takes each packet that is acknowledged.
func (a *arrivals) count(now time.Duration, size int, horizon time.Duration) {
	if now-a.began >= horizon {
		if a.began, a.arrived, a.age = now, 0, a.age+horizon; a.age > mostLife {
			a.most, a.age = [2]int{0, a.most[0]}, 0
		}
	}
	a.arrived += size
	a.most[0] = max(a.most[0], a.arrived)
}

// window is the state of a rough link's window.
type window struct {
	gain, ceiling float64
	next          time.Duration // when it lets the next packet go
	standsAt      time.Duration // since when the queue has stood, or the gain last fell
	urgentAt      time.Duration // when data last left for a deadline
	restedAt      time.Duration // when the latest pause in that of leastRest ended
	closed        bool          // the latest data had no deadline, but came soon after one
}

func (r *Radio) horizon() time.Duration { return max(r.floor.all, leastHorizon) }

// windowSize is the bytes that may be in flight whatever the pacer says.
func (r *Radio) windowSize() int {
	if r.shallow() || r.lasting > suspectLoss || r.floor.draining() || r.window.closed && !r.urgent {
		return 0
	}
	size := r.arrivals.roughness * r.window.gain * float64(max(r.arrivals.most[0], r.arrivals.most[1]))
	if r.urgent {
		ahead := r.rate * (r.floor.all + urgentQueue).Seconds()
		if r.floor.all < leastHorizon || r.oneHop && r.window.urgentAt-r.window.restedAt > longRush {
			size = min(size, ahead)
		}
		if r.longRun < rareLoss && r.relief == 0 {
			size = max(size, ahead)
		}
	}
	return int(min(size, maxWindow))
}

// windowPace is how long so many bytes take if a window is spread over a round trip.
func (r *Radio) windowPace(bytes, size int) time.Duration {
	rtt := min(r.rtt.smoothed, 4*r.horizon()) // a stall leaves it far too long
	span := rtt * 4 / 5
	if r.urgent {
		span = rtt / 3
	}
	return max(r.horizon(), span) * time.Duration(bytes) / time.Duration(size)
}

// spendWindow notes a packet that is being sent.
func (r *Radio) spendWindow(p *Packet) {
	w := &r.window
	if r.urgent && p.Size > fullPacket/2 {
		if p.Sent-w.urgentAt > leastRest {
			w.restedAt = p.Sent
		}
		w.urgentAt = p.Sent
	}
	w.closed = p.Sent < w.urgentAt+deadlineMemory
	if size := r.windowSize(); r.inFlight < size {
		w.next = max(w.next, p.Sent-burstSlack) + r.windowPace(p.Size, size)
		r.next = min(r.next, p.Sent) // the pacer is owed nothing for what the window lets go
	}
}

// steerWindow runs at the end of each round.
func (r *Radio) steerWindow(now time.Duration) {
	w := &r.window
	if w.ceiling = min(w.ceiling+ceilingGrowth, mostWindowGain); r.round.lost > 0 {
		w.ceiling = max(min(w.ceiling, w.gain)*0.8, lossyWindowGain)
	}
	switch stands := r.round.leastQueue > r.target()+4*r.arrivals.noise()+r.floor.all/2; {
	case r.round.marked || stands && (r.round.lost > 0 || now-w.standsAt > standingTime):
		w.gain, w.standsAt = max(w.gain*0.8, leastWindowGain), now
	case stands:
	case r.round.leastQueue < r.target():
		w.gain, w.standsAt = w.gain*1.25, now
	default:
		w.gain, w.standsAt = w.gain*1.02, now
	}
	w.gain = min(w.gain, w.ceiling)
}
