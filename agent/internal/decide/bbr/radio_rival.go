package bbr

import "time"

// A flow that heeds only loss, as TCP does, fills the queue however far Radio
// yields. It shows as a queue that grows round after round while Radio is slowing
// down, which flows of its own kind never cause. Radio then holds out for a longer
// queue, but a bounded one, so that a mistake cannot fill the buffer.
const (
	// Evidence is each round that ends a run of rivalRounds, in all of which the queue grew by rivalGrowth.
	rivalRounds = 4
	rivalGrowth = 300 * time.Microsecond
	rivalRound  = 40 * time.Millisecond // shorter ones count together
	rivalMemory = 20 * time.Second
	// A flow that joins gives a little evidence too. Between these amounts the target rises to rivalTarget times the usual.
	someEvidence, fullEvidence = 3, 5
	rivalTarget                = 5
)

// rival watches for such a flow.
type rival struct {
	queue, at time.Duration // of the last round
	rounds    int
	evidence  float64
}

// boost is the factor on the queue's target.
func (v *rival) boost() float64 {
	return 1 + (rivalTarget-1)*max(v.evidence-someEvidence, 0)/(fullEvidence-someEvidence)
}

// watchRival runs at the end of each round.
func (r *Radio) watchRival(now time.Duration) {
	v, queue := &r.rival, r.round.leastQueue
	if now-v.at < rivalRound {
		return
	}
	usual := time.Duration(float64(r.target()) / v.boost())
	v.evidence *= float64(rivalMemory) / float64(rivalMemory+now-v.at)
	if v.rounds++; r.round.broken || r.arrivals.roughness > 0 || queue < max(usual, v.queue+rivalGrowth) {
		v.rounds = 0
	} else if v.rounds >= rivalRounds {
		v.evidence = min(v.evidence+1, fullEvidence)
	}
	v.queue, v.at = queue, now
}
