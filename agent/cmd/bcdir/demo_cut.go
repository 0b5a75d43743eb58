package main

import (
	"context"
	"fmt"
	"time"

	"github.com/bcdir/bcdir/agent/internal/services/demo"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
)

// With --cut, either of two such links can meet the default deadline alone.
const cutLink = "near"

func runCutDemo(ctx context.Context, sh *shell, course demo.Course, content []byte) error {
	second := fmt.Sprintf("%q", course.Second.Name)
	if course.Metered {
		second += ", which is metered"
	}
	fmt.Fprintf(sh.stderr, "Sending for %v between two pairs of agents, side by side. Each pair has two emulated links:\n"+
		"%q and %s. The first is cut in mid-object, with no error, and later returns.\n\n", demo.Length, course.Name, second)
	r, err := demo.RunCut(ctx, course, content)
	if err != nil {
		return err
	}
	return report(sh, r, formatCutDemo(r))
}

func formatCutDemo(r demo.CutReport) string {
	rows := []string{"SCHEME\tTIME\tFIRST PATH\tON TIME\tDELAY P50\tSLOWEST\tBYTES ON FIRST\tON SECOND"}
	for i, s := range r.Stages {
		state := "up"
		if s.FirstCut {
			state = "cut"
		} else if i > 0 && r.Stages[i-1].FirstCut {
			state = "back"
		}
		percent := 100 / float64(max(s.PathBytes[0]+s.PathBytes[1], 1))
		rows = append(rows, fmt.Sprintf("%s\t%.0f-%.0f s\t%s\t%d of %d\t%s\t%s\t%3.0f%%\t%3.0f%%", s.Scheme, s.FromS, s.UntilS, state, s.OnTime, s.Objects,
			formatDelay(s.DelayP50MS), formatDelay(s.DelayMaxMS), percent*float64(s.PathBytes[0]), percent*float64(s.PathBytes[1])))
	}
	return fmt.Sprintf(`%s objects, one at a time, each due in %v:

%s
bcdir sends coded symbols on both paths at once. stream/radio is a QUIC stream on one path, and starts
again on the other when that falls silent. Verified byte for byte: all %d objects that arrived.
`, units.FormatSize(demo.ObjectSize), time.Duration(r.DeadlineMS*float64(time.Millisecond)), table(rows), r.Verified)
}
