// Package field turns trial logs into a report: which scheme met the deadline,
// how surely, and where on the track.
package field

import (
	"fmt"
	"math"
	"slices"

	"github.com/bcdir/bcdir/lab/internal/triallog"
)

const (
	// maxGroups and maxTrials keep the page readable, and its size bounded.
	maxGroups = 64
	maxTrials = 1000
	// maxBlocks is how many stretches of one trial count as independent samples.
	maxBlocks = 30
)

// task is what schemes must share to be compared.
type task struct {
	direction         string
	bytes, deadlineMS float64
	late              string
}

func (t task) String() string {
	text := fmt.Sprintf("%g KB, %slink", t.bytes/1e3, t.direction)
	if t.deadlineMS > 0 {
		text += fmt.Sprintf(", within %g ms", t.deadlineMS)
	}
	if t.late == "deliver" {
		text += ", delivered if late"
	}
	return text
}

// group is the messages of one scheme at one task, from all logs.
type group struct {
	task
	scheme   string
	messages []*triallog.Message
	blocks   []int32           // of each message
	logs     []*triallog.Trial // of each message
	trials   []*triallog.Trial
}

// Study is the trials that one report covers.
type Study struct {
	trials []*triallog.Trial
	tasks  [][]*group // in order of first appearance
	blocks int
}

// New sorts the trials' messages into groups.
func New(trials []*triallog.Trial) (*Study, error) {
	if len(trials) > maxTrials {
		return nil, fmt.Errorf("there are %d trials, and a report holds %d", len(trials), maxTrials)
	}
	type key struct {
		task
		scheme string
	}
	s, groups := &Study{trials: trials}, map[key]*group{}
	for _, t := range trials {
		blocks := min(int(math.Sqrt(float64(len(t.Messages)))), maxBlocks)
		for i, m := range t.Messages {
			k := key{task{m.Direction, float64(m.Bytes), t.Settings.DeadlineMS, t.Settings.Late}, m.Scheme}
			g := groups[k]
			if g == nil {
				if len(groups) == maxGroups {
					return nil, fmt.Errorf("the logs have over %d combinations of scheme, direction, size and deadline; report fewer together", maxGroups)
				}
				g = &group{task: k.task, scheme: k.scheme}
				groups[k] = g
				s.add(g)
			}
			g.messages, g.blocks = append(g.messages, m), append(g.blocks, int32(s.blocks+i*blocks/len(t.Messages)))
			if g.logs = append(g.logs, t); len(g.trials) == 0 || g.trials[len(g.trials)-1] != t {
				g.trials = append(g.trials, t)
			}
		}
		s.blocks += blocks
	}
	return s, nil
}

func (s *Study) add(g *group) {
	if i := slices.IndexFunc(s.tasks, func(groups []*group) bool { return groups[0].task == g.task }); i >= 0 {
		s.tasks[i] = append(s.tasks[i], g)
	} else {
		s.tasks = append(s.tasks, []*group{g})
	}
}

// sorted returns a value of each message that has it, in order.
func (g *group) sorted(of func(*triallog.Message) triallog.Value) (values []float64) {
	for _, m := range g.messages {
		if v := of(m); v.Known() {
			values = append(values, float64(v))
		}
	}
	slices.Sort(values)
	return values
}

func delayOf(m *triallog.Message) triallog.Value { return m.Delay }

func indicator(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
