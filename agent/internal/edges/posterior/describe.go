package posterior

import (
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/agent/internal/decide/policy"
)

const draws = 200

// Description is what a policy has learned, for people.
type Description struct {
	PolicyVersion int      `json:"policy_version"`
	Schemes       []Bandit `json:"schemes"`
}

// Bandit is one scheme's part.
type Bandit struct {
	Scheme  string   `json:"scheme"`
	Rounds  uint64   `json:"rounds"`
	Choices []Choice `json:"choices"`
}

// Choice is the action that a bandit draws most often on a link.
type Choice struct {
	Link   string  `json:"link"`
	Action string  `json:"action"`
	Share  float64 `json:"share"`
}

// links are the lab's, for a 100 KB object at 10 Mbit/s.
var links = []struct {
	name          string
	rtt, deadline time.Duration
	loss, burst   float64
}{
	{"clean", 20 * time.Millisecond, 300 * time.Millisecond, 0.003, 1},
	{"near", 20 * time.Millisecond, 150 * time.Millisecond, 0.09, 3},
	{"far", 100 * time.Millisecond, 200 * time.Millisecond, 0.09, 3},
	{"harsh", 40 * time.Millisecond, 250 * time.Millisecond, 0.23, 9},
}

// Describe asks each bandit what it would do for a new peer on some typical links.
func Describe(p *policy.Policy) (Description, error) {
	d := Description{PolicyVersion: policy.Version}
	for _, posterior := range p.Posteriors() {
		scheme, err := policy.ParseScheme(posterior.Scheme)
		if err != nil {
			return d, err
		}
		b := Bandit{Scheme: posterior.Scheme, Rounds: posterior.Rounds()}
		for _, l := range links {
			s := policy.Situation{
				Size: 100_000, MaxSymbolSize: 1400, Left: l.deadline,
				Path: dir.Path{MinRTT: l.rtt, RTT: l.rtt, Interval: 1200 * time.Microsecond},
			}
			s.Channel = dir.Channel{Loss: l.loss, Burst: l.burst}
			s.Recent, s.Lasting = s.Channel, s.Channel
			choice := favourite(p, scheme, &s)
			if scheme.Kind == policy.Paper { // its context is a peer's history alone
				choice.Link = "any"
				b.Choices = []Choice{choice}
				break
			}
			choice.Link = l.name
			b.Choices = append(b.Choices, choice)
		}
		d.Schemes = append(d.Schemes, b)
	}
	return d, nil
}

func favourite(p *policy.Policy, scheme policy.Scheme, s *policy.Situation) (best Choice) {
	counts := map[string]int{}
	for range draws {
		decision := p.Decide(scheme, new(policy.History), s)
		action := decision.String()
		if counts[action]++; counts[action] > counts[best.Action] {
			best.Action = action
		}
	}
	best.Share = float64(counts[best.Action]) / draws
	return best
}
