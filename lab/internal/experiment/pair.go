package experiment

import (
	"math/rand/v2"
	"time"

	"github.com/bcdir/bcdir/radio/emu"
)

// Pair is what a second link adds to a scenario.
type Pair struct {
	Names   [2]string   // of the two links
	Second  emu.Profile // its seed follows from the first link's
	Metered bool        // the second link is
	Cutting Cutting
}

// Use is what a contender does with a pair of links.
type Use int

// The uses, in the order of Uses.
const (
	Both      Use = iota // one sender has a path on each link
	First                // it has the first link alone
	Second               // it has the second link alone
	Duplicate            // each link has a sender of its own, and both get every object
)

// Uses are the names of the uses.
var Uses = []string{"both", "first", "second", "duplicate"}

func (u Use) String() string { return Uses[u] }

// Label tells a reader what the cell runs.
func (c Cell) Label() string {
	if c.Pair == nil {
		return c.Contender.Label
	}
	return c.Contender.Label + []string{", both paths", ", first alone", ", second alone", ", a copy on each"}[c.Use]
}

// links returns the scenario's one or two links, whichever are used.
func (s Scenario) links() []emu.Profile {
	if s.Pair == nil {
		return []emu.Profile{s.Profile}
	}
	return []emu.Profile{s.Profile, s.Pair.Second.Beside(s.Profile)}
}

// used returns those of a scenario's links that its contender may use.
func used[Link emu.Profile | *emu.Link](s Scenario, links []Link) []Link {
	switch s.Use {
	case First:
		return links[:1]
	case Second:
		return links[1:]
	}
	return links
}

// Cutting says which of two links are cut, and for how long. Only one is cut at a time.
type Cutting struct {
	Links []int // each cut draws one of these; 0 is the first link
	// A cut lasts For. Both links then work for a half to one and a half of Gap,
	// and until the next object.
	For, Gap time.Duration
}

// withCuts returns the cell with the cuts of one run in its links. Each begins at a
// random moment while an object that is counted would be on the air.
func (c Cell) withCuts() Cell {
	if c.Pair == nil || len(c.Pair.Cutting.Links) == 0 {
		return c
	}
	plan, links := c.Pair.Cutting, c.links()
	random := rand.New(rand.NewPCG(c.Profile.Seed, 1<<63))
	onAir := min(airtime(c.Size, rate(links[0])+rate(links[1])), plan.Gap)
	var cuts [2][]emu.Cut
	for seq := c.Warm; seq < c.Warm+c.Count; {
		from := connectTime + time.Duration(seq)*c.Interval + time.Duration(random.Float64()*float64(onAir))
		link := plan.Links[random.IntN(len(plan.Links))]
		cuts[link] = append(cuts[link], emu.Cut{From: from, Until: from + plan.For})
		ready := from + plan.For + time.Duration((0.5+random.Float64())*float64(plan.Gap))
		seq = int(min((ready-connectTime)/c.Interval+1, time.Duration(c.Warm+c.Count)))
	}
	c.Pair = new(*c.Pair)
	c.Profile.Cuts, c.Pair.Second.Cuts = cuts[0], cuts[1]
	return c
}
