package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/signal"
	"strconv"
	"syscall"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/agent/internal/services/control"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
)

// receiveCommand prints a line for each object that arrives from now on. It exits with 0 at Ctrl-C or after
// `--count` lines, and with 1 if the agent stops. If it falls behind, it says how many objects it missed: on
// stderr, or in `missed`.
//
// With `--out DIR`, each body that has a [topic](api.md#topics) goes into a new file, such as
// `DIR/00000001-cam_front`. The numbers go on from the highest in the folder. A file is whole when it appears, and
// appears before its line. It is not synced, and nothing limits the folder's size. With `--out -`, the bodies go
// to stdout with nothing between them.
//
// With `--json` each line has `from` and `bytes`. A file also has `path` and the other fields of an
// [arrival](api.md#get-v1arrivals), and an object with a topic has those of a [follower's
// line](api.md#get-v1follow). `--out DIR` adds `saved`, the new file.
var receiveCommand = command{
	name: "receive", summary: "print a line for each object as it arrives, and follow topics", config: true, reports: true,
	examples: []string{
		"bcdir receive",
		"bcdir receive --topic 'cam/#' --out frames",
		"bcdir receive --topic cam/front --count 1 --out - >frame.jpg",
	},
	define: func(flags *pflag.FlagSet) action {
		var r reception
		flags.StringVar(&r.filter, "topic", "", "follow only the topics that match this MQTT `FILTER`, as in cam/+ or cam/#; without it, show every topic and the inbox")
		flags.StringVar(&r.count, "count", "", "stop after `N` arrivals")
		flags.StringVar(&r.out, "out", "", "write each body that has a topic to `DIR|-`: a new file in DIR, or standard output; the lines then go to standard error")
		return r.run
	},
}

// reception is the flags of a receive.
type reception struct{ filter, count, out string }

// arrival is an object from either source, or the error that ended one.
type arrival struct {
	file  *control.Arrival
	topic control.TopicArrival
	err   error
}

// savedArrival is the JSON of an object that has a topic.
type savedArrival struct {
	control.TopicArrival
	Saved string `json:"saved,omitempty"`
}

func (r *reception) run(ctx context.Context, sh *shell) error {
	count, err := parseCount(r.count)
	if err := cmp.Or(err, control.CheckFilter(cmp.Or(r.filter, "#"))); err != nil {
		return err
	}
	c, err := sh.load()
	if err != nil {
		return err
	}
	keep, lines, err := openBodies(sh, r.out)
	if err != nil {
		return err
	}
	// A signal ends the command between two objects, so that no body is left torn. If
	// the output is blocked, a second signal ends the process.
	ctx, release := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer release()
	context.AfterFunc(ctx, release)
	arrivals := make(chan arrival)
	if err := r.listen(ctx, control.Client(c.Socket), arrivals); err != nil {
		return err
	}
	if _, terminal := terminalWidth(sh.stderr); terminal {
		sh.notef("following %s; Ctrl-C stops", cmp.Or(r.filter, "# and the inbox"))
	}
	for seen := uint64(0); count == 0 || seen < count; seen++ {
		var a arrival
		select {
		case a = <-arrivals:
		case <-ctx.Done():
		}
		if ctx.Err() != nil {
			return nil
		} else if a.err != nil {
			return a.err
		}
		if err := a.show(lines, keep); err != nil {
			return err
		}
	}
	return nil
}

// parseCount gives zero for no limit.
func parseCount(text string) (count uint64, err error) {
	if text == "" {
		return 0, nil
	}
	if count, err = strconv.ParseUint(text, 10, 64); err != nil || count == 0 {
		return 0, usagef("--count: %q is not a whole number above zero", text)
	}
	return count, nil
}

// listen passes on what arrives, until ctx ends.
func (r *reception) listen(ctx context.Context, client control.Client, arrivals chan<- arrival) error {
	relay := func(next func() arrival) {
		for failed := false; !failed; {
			a := next()
			select {
			case arrivals <- a:
				failed = a.err != nil
			case <-ctx.Done():
				return
			}
		}
	}
	if r.filter == "" {
		files, err := patiently(func() (control.Arrivals, error) { return client.Arrivals(ctx) })
		if err != nil {
			return err
		}
		go relay(func() arrival { a, err := files.Next(); return arrival{file: &a, err: err} })
	}
	follower, err := patiently(func() (control.Follower, error) { return client.Follow(ctx, cmp.Or(r.filter, "#"), r.out != "") })
	if err != nil {
		return err
	}
	go relay(func() arrival { a, err := follower.Next(); return arrival{topic: a, err: err} })
	return nil
}

// show hands the body over before it prints the line, so that whoever reads the line finds the body.
func (a arrival) show(sh *shell, keep bodyKeeper) error {
	describe := func(from, what string, size int64, delayMS float64, late bool) string {
		words := fmt.Sprintf("%s sent %s (%s) in %s", from, what, units.RoundSize(size), formatDelay(&delayMS))
		if late {
			words += ", which is late"
		}
		return words
	}
	if f := a.file; f != nil {
		return report(sh, f, oneLine(describe(f.From, f.Name, f.Bytes, f.DelayMS, f.Late)+": "+f.Path)+"\n")
	}
	t := a.topic
	if t.Missed > 0 && !sh.json {
		sh.notef("this command fell behind, and missed %d of the objects before the next", t.Missed)
	}
	saved, err := keep(t)
	if err != nil {
		return err
	}
	words := describe(t.From, "topic "+t.Topic, t.Bytes, t.DelayMS, t.Late)
	if saved != "" {
		words += ": " + saved
	}
	return report(sh, savedArrival{t, saved}, oneLine(words)+"\n")
}
