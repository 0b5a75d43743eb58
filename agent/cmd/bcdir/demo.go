package main

import (
	"context"
	"fmt"
	"io"
	"path/filepath"
	"time"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/agent/internal/edges/files"
	"github.com/bcdir/bcdir/agent/internal/services/demo"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
	"github.com/bcdir/bcdir/radio/emu"
)

const demoLink = "far"

// readTimeout keeps a pipe that never ends from holding the demo up.
const readTimeout = 3 * time.Second

// demoCommand compares three [schemes](design.md#schemes) with no set-up: `bcdir`, `stream/radio` and
// `stream/reno`. It runs a pair of agents for each, side by side, for 18 s. Every pair has its own emulated link
// with the same pattern of loss. By default that is `far`: 10 Mbit/s, a round trip of 100 ms, and 9% lost in
// bursts. `--link` takes any of [the lab's links](lab.md#links).
//
// Objects of 100 KB go one at a time. They are delivered even if late, and compared with what was sent. They are
// cut from the start of `FILE`, which repeats if it is short; without a file they are random. The first 4 s are
// not counted. The demo runs in real time, so its figures vary from run to run, and fall on a busy machine.
//
// | JSON field of `schemes[]` | Meaning |
// |---|---|
// | `scheme`, `objects`, `on_time`, `on_time_share` | The objects counted, and those that met the deadline |
// | `delay_p50_ms`, `delay_p95_ms` | Null if the object of that rank had not arrived after 24 s |
// | `overhead` | All UDP payload in both directions, over the objects' bytes, minus one |
// | `verified`, `covered_bytes` | The objects compared, warm-up included, and how much of `FILE` they held |
//
// `--cut` shows two paths instead. It compares `bcdir`, which uses both at once, with `stream/radio`, which fails
// over. The two links lose packets independently. An object starts every 250 ms, or when the last has arrived.
// After 8 s the first path is cut in mid-object, with no error, and at 13 s it returns. Each scheme has a row for
// before, during and after the cut. What is sent into the cut path counts as that path's bytes.
//
// | JSON field of `stages[]` | Meaning |
// |---|---|
// | `scheme`, `from_s`, `until_s`, `first_cut` | The stage |
// | `objects`, `on_time` | The objects that started in it, and those that met the deadline |
// | `delay_p50_ms`, `delay_max_ms` | Null if the object of that rank never arrived |
// | `path_bytes` | All UDP payload in both directions, for the first path and the second |
var demoCommand = command{
	name: "demo", operand: "[FILE]", summary: "compare three schemes over an emulated lossy link; needs no set-up", reports: true,
	examples: []string{"bcdir demo", "bcdir demo map.pbf --json", "bcdir demo --link mac --deadline 150ms", "bcdir demo --cut"},
	define: func(flags *pflag.FlagSet) action {
		link := flags.String("link", demoLink, "the `NAME` of an emulated link, such as mac, lte or jitter")
		cellular := flags.String("cellular", "", "replay the Mahimahi `FILE` of a cellular drive")
		deadline := flags.String("deadline", "200ms", "the `TIME` in which each object is due")
		cut := flags.Bool("cut", false, "send on two paths, and cut the first for a while; both use the link called near, unless a flag names another")
		second := flags.String("second-link", cutLink, "with --cut, the `NAME` of the second path's link")
		metered := flags.Bool("second-metered", false, "with --cut, treat the second path as metered, as if its bytes cost money")
		return func(ctx context.Context, sh *shell) error {
			if !*cut && (flags.Changed("second-link") || *metered) {
				return usagef("--second-link and --second-metered are for two paths; add --cut")
			}
			if *cut && !flags.Changed("link") {
				*link = cutLink
			}
			if flags.Changed("link") && *cellular != "" {
				return usagef("--link and --cellular both choose the link; give one of them")
			}
			course, err := demoCourse(*link, *cellular, *deadline)
			if err != nil {
				return err
			}
			if *cut {
				course.Second, course.Metered = &demo.Link{Name: *second}, *metered
				if course.Second.Profile, err = emu.Named(*second); err != nil {
					return usagef("--second-link: %v", err)
				}
			}
			return runDemo(ctx, sh, course)
		}
	},
}

func demoCourse(link, cellular, deadline string) (c demo.Course, err error) {
	if c.Deadline, err = units.ParseDuration(deadline); err != nil {
		return c, usagef("--deadline: %v", err)
	} else if c.Deadline < time.Millisecond || c.Deadline > demo.Length {
		return c, usagef("--deadline is %v; it must be from 1ms to %v", c.Deadline, demo.Length)
	}
	if cellular == "" {
		c.Name = link
		if c.Profile, err = emu.Named(link); err != nil {
			return c, usagef("--link: %v", err)
		}
		return c, nil
	}
	c.Name, c.Profile = filepath.Base(cellular), emu.Profile{RTT: 50 * time.Millisecond, Phases: []emu.Phase{{Rate: 10e6}}}
	if c.Profile.Schedules[emu.Roadside], err = emu.ReadMahimahi(cellular); err != nil {
		return c, usagef("--cellular: %v", err)
	}
	return c, nil
}

// sample is the start of the demo's FILE.
type sample struct {
	content []byte
	size    int64 // of the whole file; negative if unknown
	err     error
}

func runDemo(ctx context.Context, sh *shell, course demo.Course) error {
	var s sample
	if len(sh.args) > 0 {
		read := make(chan sample, 1)
		go func() { read <- sh.readSample(sh.args[0]) }()
		select {
		case s = <-read:
		case <-time.After(readTimeout):
			s.err = usagef("%s did not end within %v; give a regular file", sh.args[0], readTimeout)
		}
	}
	if s.err != nil {
		return s.err
	}
	if course.Second != nil {
		return runCutDemo(ctx, sh, course, s.content)
	}
	link := fmt.Sprintf("%q, with a round trip of %v", course.Name, course.Profile.RTT)
	if course.Name == demoLink {
		link = "10 Mbit/s, 100 ms round trip, 9% of packets lost in bursts"
	}
	fmt.Fprintf(sh.stderr, "Sending for %v between three pairs of agents, side by side. Each pair has its own copy\n"+
		"of an emulated radio link: %s.\n\n", demo.Length, link)
	r, err := demo.Run(ctx, course, s.content)
	if err != nil {
		return err
	}
	return report(sh, r, formatDemo(r, s))
}

func (sh *shell) readSample(path string) sample {
	in, err := sh.open(path)
	if err != nil {
		return sample{err: err}
	}
	defer in.Close()
	content, err := io.ReadAll(io.LimitReader(in, demo.MaxContent))
	switch {
	case err != nil:
		return sample{err: usagef("%s: %v", path, files.Cause(err))}
	case len(content) == 0:
		return sample{err: usagef("%s is empty; give a file with bytes to send, or none for random bytes", path)}
	case len(content) < demo.MaxContent:
		in.size = int64(len(content))
	}
	return sample{content: content, size: in.size}
}

func formatDemo(r demo.Report, s sample) string {
	rows := []string{"SCHEME\tON TIME\tDELAY P50\tDELAY P95\tOVERHEAD"}
	if s.content != nil {
		rows[0] += "\tFILE COVERED"
	}
	verified := 0
	for _, row := range r.Schemes {
		overhead := "-"
		if row.Overhead != nil {
			overhead = fmt.Sprintf("%.0f%%", 100**row.Overhead)
		}
		line := fmt.Sprintf("%s\t%3.0f%% (%d of %d)\t%s\t%s\t%s", row.Scheme, 100*row.OnTimeShare, row.OnTime, row.Objects,
			formatDelay(row.DelayP50MS), formatDelay(row.DelayP95MS), overhead)
		if s.content != nil {
			line += "\t" + units.RoundSize(int64(row.CoveredBytes))
		}
		if s.size > 0 {
			line += " of " + units.RoundSize(s.size)
		}
		rows = append(rows, line)
		verified += row.Verified
	}
	return fmt.Sprintf(`%s objects, one at a time, each due in %v:

%s
bcdir codes and repairs. stream/reno is plain QUIC, and stream/radio is QUIC with bcdir's
congestion controller. Overhead is all that was sent, both ways, beyond the objects' bytes.
The first %.0f s are not counted. Verified byte for byte: all %d objects that arrived.
`, units.FormatSize(demo.ObjectSize), time.Duration(r.DeadlineMS*float64(time.Millisecond)), table(rows), r.WarmUpS, verified)
}
