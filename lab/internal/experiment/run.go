package experiment

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/bcdir/bcdir/lab/internal/contender"
)

// Cell is one contender in one scenario, and how to measure it.
type Cell struct {
	Scenario
	Contender contender.Contender

	Warm, Count int // messages before the count, and in it
	Repeats     int // runs, each with a new connection and the next seed
	// Interval is the time between hand-overs. Unless Fixed, a message is
	// withdrawn when the next is due, and the interval doubles until that is rare.
	Interval time.Duration
	Fixed    bool
	Load     float64 // the multiple of what the link carries that Interval offers, if it was chosen so
	Drop     bool    // a message is given up at its deadline
	NoRadio  bool
	// State is copied for each run to start from. SaveState receives what the last run learned.
	State, SaveState string
}

// Sample is what became of one message.
type Sample struct {
	Start   time.Duration // hand-over, on the link's clock
	Arrived bool
	Delay   time.Duration
	Rounds  int
	// Traffic is from this hand-over to the next.
	Traffic
	// Possible says that the sender of the bound would have been on time. Where
	// messages compete for the link, another choice of as many may do as well.
	Possible bool
	// Shed says that the sender left it out under overload, and said so after Told.
	Shed bool
	Told time.Duration
	Busy bool // it was refused, because too many were waiting
}

// Outcome holds the samples of a Cell, whose Interval is the one that was used.
type Outcome struct {
	Cell
	First, Counted []Sample
}

const maxStretch = 64

var errOverrun = errors.New("too many messages outlast the interval")

// Run measures the cell. It must be called outside virtual time.
func (c Cell) Run() (Outcome, error) {
	// A scheme that gives up at the deadline cannot fall behind, and real time is too dear to start again.
	stretches := !c.Fixed && !c.Contender.RealTime() && (!c.Drop || !c.Contender.Drops)
	for stretch := 1; ; stretch *= 2 {
		o, err := c.repeat(stretches && stretch < maxStretch)
		if err == nil {
			return o, nil
		}
		if !errors.Is(err, errOverrun) {
			return o, fmt.Errorf("%s on %s: %w", c.Contender.Name, c.Name, err)
		}
		c.Interval *= 2
	}
}

func (c Cell) repeat(mayOverrun bool) (Outcome, error) {
	o := Outcome{Cell: c}
	for i := range c.Repeats {
		s := &series{Cell: c.repetition(i), mayOverrun: mayOverrun}
		if err := s.withState(); err != nil {
			return o, err
		}
		o.First, o.Counted = append(o.First, s.samples[:c.Warm]...), append(o.Counted, s.samples[c.Warm:]...)
	}
	return o, nil
}

// repetition returns one of the cell's runs, counted from zero.
func (c Cell) repetition(i int) Cell {
	c.Profile.Seed += uint64(i)
	return c.withCuts()
}

// withState runs the series in a scratch copy of the saved state, so that no run
// changes what another starts from.
func (s *series) withState() (err error) {
	if s.State != "" || s.SaveState != "" {
		if s.stateDir, err = os.MkdirTemp("", "lab-state"); err != nil {
			return err
		}
		defer os.RemoveAll(s.stateDir)
	}
	for sender := 0; sender < s.copies() && s.State != ""; sender++ {
		if err := os.CopyFS(folderOf(s.stateDir, sender), os.DirFS(s.State)); err != nil {
			return fmt.Errorf("copying the state: %w", err)
		}
	}
	if s.Contender.Simulate(func() { err = s.run() }); err != nil || s.SaveState == "" {
		return err
	}
	return os.CopyFS(s.SaveState, os.DirFS(folderOf(s.stateDir, 0)))
}

// Tune gives a rival its best settings in each of cells, which must differ only in
// their deadlines. The pilot runs have count messages each, and a loss pattern
// that no cell meets.
func Tune(cells []Cell, count int) (err error) {
	pilots := map[string][]Sample{}
	for i, pilot := range cells {
		if pilot.Contender.UsesDeadline || pilot.Drop {
			clear(pilots)
		}
		pilot.Count, pilot.Repeats, pilot.State, pilot.SaveState = count, 1, "", ""
		// A program keeps its whole warm-up, since its clock takes many objects to settle.
		if !pilot.Contender.RealTime() {
			pilot.Warm = min(pilot.Warm, 5)
		}
		pilot.Profile.Seed ^= 1 << 63
		link := used(pilot.Scenario, pilot.links())[0]
		cells[i].Contender, err = pilot.Contender.Tune(rate(link), pilot.Deadline-link.RTT/2, func(candidate contender.Contender) (float64, error) {
			if pilot.Contender = candidate; pilots[candidate.Name] == nil {
				o, err := pilot.Run()
				if err != nil {
					return 0, err
				}
				pilots[candidate.Name] = o.Counted
			}
			return score(pilots[candidate.Name], pilot.Scenario), nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// score puts the deadline first: a point of on-time share is worth ten of
// overhead. Lateness, in deadlines, tells apart settings that are never on time.
func score(samples []Sample, s Scenario) (mean float64) {
	const worstLateness = 10
	for _, m := range samples {
		lateness := float64(worstLateness)
		if m.Arrived {
			lateness = min(max(float64(m.Delay)/float64(s.Deadline)-1, 0), worstLateness)
		}
		if lateness == 0 {
			mean++
		}
		mean -= 0.1*float64(m.Bytes)/float64(s.Size) + 0.05*lateness
	}
	return mean / float64(len(samples))
}
