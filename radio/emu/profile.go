package emu

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/bcdir/bcdir/radio"
)

const (
	headerBytes = 48 // IPv6 and UDP headers, counted in airtime and against the MTU

	defaultQueue = 100
	defaultMTU   = 1500

	maxQueue = 1 << 16
	maxMTU   = 65535
	minRate  = 1000
	maxRate  = 100e9
	maxDelay = time.Minute
	forever  = time.Duration(math.MaxInt64)
	maxCycle = 10 * 365 * 24 * time.Hour // keeps sums of times far from overflow
)

// Phase is a stretch of time in which the channel's parameters are constant.
// The phase in which a packet's transmission starts decides its airtime and
// whether it is lost.
type Phase struct {
	// Duration is how long the phase lasts. Zero, in the last phase only,
	// means for ever.
	Duration time.Duration
	// Rate is in bit/s each way, counting UDP payload plus 48 bytes a packet.
	// An outage needs one too, since a lost packet uses its airtime.
	Rate int64
	// Alpha (good to bad) and Beta (bad to good) are the transition
	// probabilities of a Gilbert-Elliott chain that steps once a millisecond.
	// The bad state loses everything. The state carries over from phase to
	// phase. With both zero the chain is good.
	Alpha, Beta float64
	// Loss is the probability of independent loss. It is drawn once for each
	// airtime of a 1,200-byte payload, so that it belongs to the time and not
	// to the traffic. Smaller packets sent back to back may share a draw.
	Loss float64
	// Outage loses everything.
	Outage bool
	// Reading is what the radio reports.
	Reading radio.Reading
}

// airtime is how long the phase takes to transmit a UDP payload of this size.
func (p *Phase) airtime(payload int) time.Duration {
	bits := int64(payload+headerBytes) * 8
	return time.Duration((bits*int64(time.Second) + p.Rate - 1) / p.Rate)
}

// Profile describes a link.
type Profile struct {
	RTT       time.Duration // propagation there and back, without airtime or queueing
	Phases    []Phase       // repeated in a cycle
	Queue     int           // packets that may wait in each direction; 0 means 100
	MTU       int           // IP MTU; larger packets vanish; 0 means 1500
	Jitter    time.Duration // most extra delay of a packet, drawn uniformly; it reorders
	Duplicate float64       // probability that a packet arrives twice
	Seed      uint64        // chooses the loss pattern
}

// Named returns a standard 10 Mbit/s link, with seed zero:
//
//	near   RTT  20 ms, 9% burst loss
//	far    RTT 100 ms, 9% burst loss
//	harsh  RTT  40 ms, 23% burst loss
//	clean  RTT  20 ms, 0.3% independent loss
//	bulk   the same as clean
//	drive  RTT  40 ms; clean for 10 s, harsh for 10 s, out for 2 s, clean for 8 s
//
// Only drive has radio readings.
func Named(name string) (Profile, error) {
	const rate = 10_000_000
	bursty := Phase{Rate: rate, Alpha: 0.03, Beta: 0.3}
	harsh := Phase{Rate: rate, Alpha: 0.03, Beta: 0.1}
	clean := Phase{Rate: rate, Loss: 0.003}
	link := func(rtt time.Duration, phases ...Phase) (Profile, error) {
		return Profile{RTT: rtt, Phases: phases}, nil
	}
	leg := func(p Phase, d time.Duration, sinr float64) Phase {
		p.Duration, p.Reading = d, radio.Reading{SINR: sinr, HasSINR: true}
		return p
	}
	switch name {
	case "near":
		return link(20*time.Millisecond, bursty)
	case "far":
		return link(100*time.Millisecond, bursty)
	case "harsh":
		return link(40*time.Millisecond, harsh)
	case "clean", "bulk":
		return link(20*time.Millisecond, clean)
	case "drive":
		return link(40*time.Millisecond,
			leg(clean, 10*time.Second, 25),
			leg(harsh, 10*time.Second, 8),
			leg(Phase{Rate: rate, Outage: true}, 2*time.Second, -5),
			leg(clean, 8*time.Second, 25))
	}
	return Profile{}, fmt.Errorf("emu: no link is named %q: choose near, far, harsh, clean, bulk or drive", name)
}

func (p Profile) validate() error {
	if len(p.Phases) == 0 {
		return errors.New("emu: Phases is empty: give at least one")
	}
	if err := cmp.Or(
		within("RTT", p.RTT, 0, maxDelay),
		within("Jitter", p.Jitter, 0, maxDelay),
		within("Queue", p.Queue, 1, maxQueue),
		within("MTU", p.MTU, headerBytes, maxMTU),
		within("Duplicate", p.Duplicate, 0, 1),
	); err != nil {
		return fmt.Errorf("emu: %w", err)
	}
	left := maxCycle
	for i, phase := range p.Phases {
		if err := phase.validate(left, i == len(p.Phases)-1); err != nil {
			return fmt.Errorf("emu: Phases[%d].%w", i, err)
		}
		left -= phase.Duration
	}
	return nil
}

func (p *Phase) validate(longest time.Duration, last bool) error {
	switch {
	case p.Duration == 0 && !last:
		return invalid("Duration", "is 0 (for ever), but another phase follows")
	case p.Alpha > 0 && p.Beta == 0:
		return invalid("Beta", "is 0, so a burst would never end: set it, or use Outage")
	}
	return cmp.Or(
		within("Duration", p.Duration, 0, longest),
		within("Rate", p.Rate, minRate, maxRate),
		within("Alpha", p.Alpha, 0, 1),
		within("Beta", p.Beta, 0, 1),
		within("Loss", p.Loss, 0, 1),
		within("Reading.SINR", p.Reading.SINR, -200, 200),
		within("Reading.Load", p.Reading.Load, 0, 1),
	)
}

// within refuses a value outside [low, high], and NaN.
func within[T ~int | ~int64 | ~float64](field string, v, low, high T) error {
	if v >= low && v <= high {
		return nil
	}
	return invalid(field, fmt.Sprintf("is %v: it must be from %v to %v", v, low, high))
}

func invalid(field, why string) error { return errors.New(field + " " + why) }
