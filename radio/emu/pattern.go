package emu

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// lossSlotPayload is the payload whose airtime is one slot of independent
// loss. No full QUIC packet is smaller, so each has a draw of its own.
const lossSlotPayload = 1200

// purpose keeps apart the draws made for different ends at the same time.
type purpose uint64

const (
	forChain purpose = iota
	forLoss
	forJitter
	forDuplicate
	forDuplicateJitter
	forBackoff
	forOthers
	forOrderedJitter
	forReorder
	forReading
)

// Pattern answers questions about a profile's losses without sending anything.
// A [Link] made from the same profile loses packets at exactly the same times.
// A Pattern is not safe for concurrent use.
type Pattern struct {
	profile   Profile         // with defaults filled in
	ends      []time.Duration // of each phase, from the start of the cycle
	known     [2]chainState   // the last state worked out for each side
	schedules [2]*schedule    // nil for a side that has a rate
}

type chainState struct {
	step int64 // milliseconds since time zero
	bad  bool
}

// NewPattern checks p and returns its loss pattern.
func NewPattern(p Profile) (*Pattern, error) {
	p.Queue = cmp.Or(p.Queue, p.defaultQueue())
	p.MTU = cmp.Or(p.MTU, defaultMTU)
	if err := p.validate(); err != nil {
		return nil, err
	}
	p.Phases, p.Cuts = slices.Clone(p.Phases), slices.Clone(p.Cuts)
	if p.MAC != nil {
		p.MAC = new(*p.MAC)
	}
	pt := &Pattern{profile: p, ends: make([]time.Duration, len(p.Phases))}
	for side, times := range p.Schedules {
		var err error
		if pt.schedules[side], err = newSchedule(times); err != nil {
			return nil, fmt.Errorf("emu: Schedules[%d] %w", side, err)
		}
	}
	var end time.Duration
	for i, phase := range p.Phases {
		end += phase.Duration
		if phase.Duration == 0 {
			end = forever
		}
		pt.ends[i] = end
	}
	pt.known = [2]chainState{pt.firstState(Vehicle), pt.firstState(Roadside)}
	return pt, nil
}

// Capacity counts the packets, each of payload bytes of UDP payload, that
// arrive whole by end when a sender on side from fills the link from start.
// Times run from the link's time zero. Extra delays count; duplicates do not.
// The cost grows with end − start, and not with start.
func (pt *Pattern) Capacity(from Side, start, end time.Duration, payload int) int {
	if payload < 0 || !pt.fits(payload) {
		return 0
	}
	arrived, inOrder := 0, time.Duration(0)
	for t := max(start, 0); ; {
		sent := pt.transmit(from, t, payload)
		earliest := sent.end + pt.profile.RTT/2
		if earliest > end {
			return arrived
		}
		if sent.arrives && pt.delayed(from, forJitter, sent.start, earliest, &inOrder) <= end {
			arrived++
		}
		t = sent.end
	}
}

// Transmit tells what becomes of one packet, of payload bytes of UDP payload,
// that has the air to itself from start. The air is free again at end. If the
// packet arrives, it does so half the RTT after that, plus any extra delay.
// With a [MAC], this covers all its attempts.
func (pt *Pattern) Transmit(from Side, start time.Duration, payload int) (end time.Duration, arrives bool) {
	start, payload = max(start, 0), max(payload, 0)
	if !pt.fits(payload) {
		return start, false
	}
	sent := pt.transmit(from, start, payload)
	return sent.end, sent.arrives
}

// transmission is a packet's time on the air. With a MAC, it is one attempt and its acknowledgement.
type transmission struct {
	start, end time.Duration
	arrives    bool
}

// transmit returns the last transmission of a packet that heads the only queue from t.
func (pt *Pattern) transmit(from Side, t time.Duration, payload int) transmission {
	if pt.profile.MAC == nil {
		start, end := pt.occupy(from, t, payload)
		return transmission{start, end, !pt.lost(from, start)}
	}
	sent := transmission{end: t}
	for retry := 0; !sent.arrives && retry <= pt.profile.MAC.Retries; retry++ {
		sent = pt.attempt(from, sent.end, payload, retry)
		sent.arrives = sent.arrives && !pt.lost(from, sent.start)
	}
	return sent
}

// occupy returns when a packet that heads its queue from t is transmitted, on a link with no MAC.
func (pt *Pattern) occupy(from Side, t time.Duration, payload int) (start, end time.Duration) {
	if s := pt.schedules[from]; s != nil {
		offset := pt.profile.Offset
		start, end = s.carry(t+offset, payload+headerBytes)
		return start - offset, end - offset
	}
	return t, t + airtime(payload, pt.rate(from, t))
}

func (pt *Pattern) rate(from Side, t time.Duration) int64 {
	if from == Roadside && pt.profile.RoadsideRate != 0 {
		return pt.profile.RoadsideRate
	}
	return pt.phaseAt(t).Rate
}

// slot is the index of the draws that belong to the time t, and not to a packet.
func (pt *Pattern) slot(from Side, t time.Duration) int64 {
	return int64(t.Truncate(airtime(lossSlotPayload, pt.rate(from, t))))
}

func (pt *Pattern) fits(payload int) bool { return payload <= pt.profile.MTU-headerBytes }

func (pt *Pattern) phaseAt(t time.Duration) *Phase {
	i, _ := slices.BinarySearch(pt.ends, (t+pt.profile.Offset)%pt.ends[len(pt.ends)-1]+1)
	return &pt.profile.Phases[i]
}

// lost reports the fate of a packet whose transmission starts at t.
func (pt *Pattern) lost(from Side, t time.Duration) bool {
	return pt.lostOn(pt, from, t)
}

// lostOn is lost for a pattern that has only losses. The cuts and the rate are those of link.
func (pt *Pattern) lostOn(link *Pattern, from Side, t time.Duration) bool {
	if link.profile.MAC != nil {
		from = Vehicle // both directions meet one chain
	}
	phase := pt.phaseAt(t)
	if phase.Outage || link.cut(t) || pt.bad(from, t.Milliseconds()) {
		return true
	}
	return phase.Loss > 0 && pt.draw(from, forLoss, link.slot(from, t)) < phase.Loss
}

// bad returns the chain's state at any step, without running it from zero.
//
// Each step has one draw, which says where a good chain would go and where a
// bad one would. When the two agree, the earlier history does not matter. So
// walk back to the latest such step, about 1/(α+β) away, or to a known state.
func (pt *Pattern) bad(from Side, step int64) bool {
	known := pt.known[from]
	if known.step > step {
		known = pt.firstState(from)
	}
	bad, flipped := known.bad, false
	for s := step; s > known.step; s-- {
		phase := pt.phaseAt(time.Duration(s) * time.Millisecond)
		u := pt.draw(from, forChain, s)
		afterGood, afterBad := u < phase.Alpha, phase.Beta > 0 && u < 1-phase.Beta
		if afterGood == afterBad {
			bad = afterGood
			break
		}
		flipped = flipped != afterGood // this step swaps the states, or keeps them
	}
	pt.known[from] = chainState{step, bad != flipped}
	return bad != flipped
}

// firstState draws step zero from the chain's stationary distribution.
func (pt *Pattern) firstState(from Side) chainState {
	phase := pt.phaseAt(0)
	return chainState{bad: pt.draw(from, forChain, 0)*(phase.Alpha+phase.Beta) < phase.Alpha}
}

// draw returns a uniform number in [0, 1) that depends only on the seed and
// the arguments. It is element index of a SplitMix64 sequence.
func (pt *Pattern) draw(from Side, why purpose, index int64) float64 {
	const gamma = 0x9e3779b97f4a7c15
	sequence := mix(mix(pt.profile.Seed) + (2*uint64(why)+uint64(from)+1)*gamma)
	return float64(mix(sequence+uint64(index)*gamma)>>11) / (1 << 53)
}

func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
