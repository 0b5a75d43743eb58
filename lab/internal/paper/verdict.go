package paper

import (
	"fmt"
	"math"
	"strings"

	"github.com/bcdir/bcdir/lab/internal/stats"
)

// Verdict is what a run says of a claim.
type Verdict string

// The verdicts.
const (
	Holds       Verdict = "holds"
	Conditional Verdict = "holds under a condition"
	Fails       Verdict = "does not hold"
	Untestable  Verdict = "cannot be tested here"
)

const rule = "A claim is a list of checks, each a figure and the range that we take the paper to give it. A check is met if our figure is in the range, " +
	"and refuted if its whole 95% interval is outside. A claim stands in a setting if most of its checks are met and none is refuted. " +
	"It holds if it stands in every setting. It holds under a condition if it stands in some, or if most checks are met in one and the refuted ones are named. " +
	"Failing that, it cannot be tested if in some setting nothing is refuted, and otherwise it does not hold."

// span is the range in which a claim puts a figure.
type span struct {
	low, high float64
	text      string
}

func above(x float64) span { return span{x + 1e-9, math.Inf(1), fmt.Sprintf("over %g", x)} }
func below(x float64) span { return span{math.Inf(-1), x - 1e-9, fmt.Sprintf("under %g", x)} }

// about is for a value that the paper gives roughly. The tolerance is ours.
func about(x, within float64) span {
	return span{x - within, x + within, fmt.Sprintf("%g ± %g", x, within)}
}

// Check is one figure of a claim, in one setting.
type Check struct {
	Name    string         `json:"check"`
	Paper   string         `json:"paper"`
	Ours    stats.Estimate `json:"ours"`
	Met     bool           `json:"met"`
	Refuted bool           `json:"refuted"`
}

func check(name string, ours stats.Estimate, s span) Check {
	return Check{name, s.text, ours, ours.Value >= s.low && ours.Value <= s.high, ours.High < s.low || ours.Low > s.high}
}

// Trial is a claim's checks in one setting. Every setting has the same checks, in the same order.
type Trial struct {
	Setting string  `json:"setting"`
	Checks  []Check `json:"checks"`
}

// Claim is a statement of the paper, judged.
type Claim struct {
	Text      string  `json:"claim"`
	Verdict   Verdict `json:"verdict"`
	Condition string  `json:"condition,omitempty"` // or the reason that it cannot be tested
	Trials    []Trial `json:"trials"`
}

// judge applies the rule.
func judge(text string, trials []Trial) Claim {
	var stands, open []string
	partly, fewest := "", math.MaxInt
	for _, t := range trials {
		met, refuted := 0, []string(nil)
		for _, c := range t.Checks {
			if c.Met {
				met++
			} else if c.Refuted {
				refuted = append(refuted, c.Name)
			}
		}
		switch most := 2*met > len(t.Checks); {
		case most && refuted == nil:
			stands = append(stands, t.Setting)
		case most && len(refuted) < fewest:
			partly, fewest = fmt.Sprintf("%s, but for %s", t.Setting, strings.Join(refuted, " and ")), len(refuted)
		case refuted == nil:
			open = append(open, t.Setting)
		}
	}
	c := Claim{Text: text, Verdict: Fails, Trials: trials}
	switch {
	case len(stands) == len(trials):
		c.Verdict = Holds
	case stands != nil:
		c.Verdict, c.Condition = Conditional, strings.Join(stands, "; ")
	case partly != "":
		c.Verdict, c.Condition = Conditional, partly
	case open != nil:
		c.Verdict, c.Condition = Untestable, "too close to call: "+strings.Join(open, "; ")
	}
	return c
}

// untestable keeps a claim's figures, but draws nothing from them.
func (c Claim) untestable(reason string) Claim {
	c.Verdict, c.Condition = Untestable, reason
	return c
}
