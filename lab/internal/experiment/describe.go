package experiment

import (
	"fmt"
	"strings"
	"time"

	"github.com/bcdir/bcdir/radio/emu"
)

// Describe says what the scenario is, in a sentence.
func (s Scenario) Describe() string {
	return fmt.Sprintf("%s; %g KB within %v.", s.DescribeLink(), float64(s.Size)/1e3, s.Deadline)
}

// DescribeLink leaves out the objects.
func (s Scenario) DescribeLink() string {
	if s.Pair == nil {
		return s.describeOne()
	}
	text := fmt.Sprintf("First: %s. Second: %s", s.describeOne(), Scenario{Profile: s.Pair.Second}.describeOne())
	if s.Pair.Metered {
		text += ", metered"
	}
	if cut := s.Pair.Cutting; len(cut.Links) > 0 {
		which := "Either"
		if len(cut.Links) == 1 {
			which = []string{"The first", "The second"}[cut.Links[0]]
		}
		text += fmt.Sprintf(". %s is cut for %v at a time, about %v apart", which, cut.For, cut.Gap)
	}
	return text
}

func (s Scenario) describeOne() string {
	p := s.Profile
	parts := []string{s.describeRate(), fmt.Sprint("RTT ", p.RTT), s.describeLoss()}
	add := func(applies bool, part string) {
		if applies {
			parts = append(parts, part)
		}
	}
	if p.MAC != nil {
		add(true, fmt.Sprintf("%d retries", p.MAC.Retries))
		add(p.MAC.RateControl, "rate control")
		add(p.MAC.Others > 0, fmt.Sprintf("%.3g%% of the air taken by others", 100*p.MAC.Others))
	}
	add(p.OrderedJitter > 0, fmt.Sprintf("%v of jitter in order", p.OrderedJitter))
	add(p.Bunch > 0, fmt.Sprint("delivery every ", p.Bunch))
	add(p.Reorder > 0, fmt.Sprintf("%.3g%% reordered", 100*p.Reorder))
	add(p.MarkAbove > 0, fmt.Sprint("ECN marks after ", p.MarkAbove))
	add(p.Queue > 0, fmt.Sprint("a queue of ", p.Queue))
	add(s.RenoFlows == 1, "beside a Reno flow")
	add(s.RenoFlows > 1, fmt.Sprintf("beside %d Reno flows", s.RenoFlows))
	return strings.Join(parts, ", ")
}

func (s Scenario) describeRate() string {
	p := s.Profile
	rate := fmt.Sprintf("%g Mbit/s", float64(s.Rate())/1e6)
	if p.MAC != nil {
		return "802.11p MAC at " + rate
	}
	if len(p.Schedules[emu.Vehicle]) > 0 {
		rate = fmt.Sprintf("A cellular drive of %v at %.1f Mbit/s", p.Cycle().Round(time.Second), float64(s.Rate())/1e6)
	}
	if back := p.Schedules[emu.Roadside]; len(back) > 0 {
		return rate + fmt.Sprintf(" and a drive at %.1f Mbit/s back", float64(meanRate(back))/1e6)
	}
	if p.RoadsideRate > 0 {
		return rate + fmt.Sprintf(" and %g Mbit/s back", float64(p.RoadsideRate)/1e6)
	}
	return rate
}

func (s Scenario) describeLoss() string {
	first, loss := s.Profile.Phases[0], "no loss"
	var cycle, out time.Duration
	for _, p := range s.Profile.Phases {
		if cycle += p.Duration; p.Outage {
			out += p.Duration
		}
	}
	switch {
	case cycle > 0:
		loss = fmt.Sprintf("a cycle of %v in %d phases, out for %v", cycle.Round(ms), len(s.Profile.Phases), out.Round(ms))
	case first.Alpha > 0:
		loss = fmt.Sprintf("α %g, β %g (%.1f%% loss)", first.Alpha, first.Beta, 100*first.Alpha/(first.Alpha+first.Beta))
		if first.Loss > 0 {
			loss += fmt.Sprintf(" and %.3g%% independent loss", 100*first.Loss)
		}
	case first.Loss > 0:
		loss = fmt.Sprintf("%.3g%% independent loss", 100*first.Loss)
	}
	return loss
}
