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
	deepQueue    = 1000 // the default of a driver or a modem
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

// airtime is how long a UDP payload of this size takes at a rate in bit/s.
func airtime(payload int, rate int64) time.Duration {
	bits := int64(payload+headerBytes) * 8
	return time.Duration((bits*int64(time.Second) + rate - 1) / rate)
}

// Profile describes a link.
type Profile struct {
	RTT       time.Duration // propagation there and back, without airtime or queueing
	Phases    []Phase       // repeated in a cycle
	Queue     int           // packets that may wait in each direction; 0 means 100, or 1,000 with MAC or Schedules
	MTU       int           // IP MTU; larger packets vanish; 0 means 1500
	Jitter    time.Duration // most extra delay of a packet, drawn uniformly; it reorders
	Duplicate float64       // probability that a packet arrives twice
	Seed      uint64        // chooses the loss pattern

	// MAC, if set, puts both directions on one 802.11p channel.
	MAC *MAC
	// Schedules replace the rate of what each [Side] sends, as on a cellular link.
	// Each time lets 1,500 bytes leave the queue, counted as Phase.Rate counts them.
	// A packet may use several times, and several packets one. The list starts
	// again at its last time. See [ReadMahimahi] and [Cellular].
	Schedules [2][]time.Duration
	// RoadsideRate, if not zero, replaces Phase.Rate for what the roadside sends.
	RoadsideRate int64
	// OrderedJitter is the mean of an exponential extra delay. A packet also waits
	// for those before it, so the order is kept.
	OrderedJitter time.Duration
	// Bunch, if not zero, holds packets until the next multiple of this time.
	Bunch time.Duration
	// Reorder is the share of packets that are held back for 5 to 15 ms.
	Reorder float64
	// MarkAbove, if not zero, marks an ECN-capable packet that waited longer than
	// this in the queue. Only a [Relay] on Linux carries the ECN field, and only then.
	MarkAbove time.Duration
	// Offset is how far into its phases and schedules the link is at time zero.
	Offset time.Duration
	// Cuts are outages on top of the phases. They must be in order, and not overlap.
	Cuts []Cut
}

func (p Profile) defaultQueue() int {
	if p.MAC != nil || len(p.Schedules[Vehicle])+len(p.Schedules[Roadside]) > 0 {
		return deepQueue
	}
	return defaultQueue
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
		within("RoadsideRate", cmp.Or(p.RoadsideRate, minRate), minRate, maxRate),
		within("OrderedJitter", p.OrderedJitter, 0, maxDelay),
		within("Bunch", p.Bunch, 0, maxDelay),
		within("Reorder", p.Reorder, 0, 1),
		within("MarkAbove", p.MarkAbove, 0, maxDelay),
		within("Offset", p.Offset, 0, maxCycle),
		validateCuts(p.Cuts),
		p.MAC.validate(p),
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
