package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/control"
	"github.com/bcdir/bcdir/agent/internal/services/trial"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
	"github.com/bcdir/bcdir/internal/verdict"
)

// trialCommand runs a [field trial](trials.md) through the running agent. It prints a live line on stderr each
// second. At the end, or at Ctrl-C, it prints a summary that opens with a [verdict](trials.md#the-verdict). Missed
// deadlines are data, so the exit status is 0 unless the trial was refused or cut short.
//
// The trial ends at `--count` or `--duration`, whichever comes first, and after 24h at most. Objects have up to
// 4MiB. The deadline is from 1ms to 1m. The interval is from 1ms to 1h, or from 10ms with a downlink. Up to 16
// schemes alternate message by message, and `--direction both` turns round after each has had its turn. `--out`
// never replaces a file that has content.
//
// JSON has `to`, `log`, `messages`, `on_time`, `schemes[]` and `verdict[]`. Each of `schemes[]` has `scheme`,
// `direction`, `messages`, `on_time`, `on_time_share`, `delay_p50_ms`, `delay_p95_ms` and `overhead`. A delay has
// three digits, and is null if the message of that rank never arrived. `verdict[]` has the opening sentence, and
// then a paragraph for each of `schemes[]`. A trial that was cut short adds `code` and `error`.
var trialCommand = command{
	name: "trial", summary: "measure which schemes meet a deadline to or from a peer, and where", config: true, reports: true,
	required: []string{"to"},
	examples: []string{
		"bcdir trial --to rsu --size 100KB --count 200 --interval 300ms --deadline 200ms --out lap1.jsonl",
		"bcdir trial --to rsu --duration 10m --direction both --scheme bcdir --scheme stream/reno --out lap2.jsonl",
		"bcdir trial --to @rsu --duration 30m --out route.jsonl",
	},
	define: func(flags *pflag.FlagSet) action {
		var q control.TrialRequest
		flags.StringVar(&q.To, "to", "", "the `PEER` at the far end, which needs only its agent running, or @rsu for each roadside unit in turn")
		flags.StringVar(&q.Direction, "direction", trial.Up, "`up|down|both`: to the peer, from it, or each in turn")
		flags.StringVar(&q.Size, "size", "100KB", "the `SIZE` of each object")
		flags.StringVar(&q.Count, "count", "", "stop after `N` messages, of all schemes together")
		flags.StringVar(&q.Duration, "duration", "", "stop after this `TIME`; with neither limit, stop at Ctrl-C")
		flags.StringVar(&q.Interval, "interval", "", "the `TIME` between messages; twice the deadline if left out")
		flags.StringVar(&q.Deadline, "deadline", "200ms", "the `TIME` allowed for each message")
		flags.StringVar(&q.Late, "late", "drop", "`drop|deliver` an object that misses its deadline")
		flags.StringArrayVar(&q.Schemes, "scheme", nil, "the `SCHEME` to measure, in place of the config's; repeat the flag to alternate several")
		flags.Lookup("scheme").DefValue = ""
		out := flags.String("out", "", "write a record of each message to a new `LOG`, for lab report")
		return func(ctx context.Context, sh *shell) error { return runTrial(ctx, sh, q, *out) }
	},
}

// trialResult is the JSON of bcdir trial.
type trialResult struct {
	To       string      `json:"to"`
	Log      string      `json:"log"`
	Messages int         `json:"messages"`
	OnTime   int         `json:"on_time"`
	Schemes  []trial.Row `json:"schemes"`
	// Verdict is a sentence on the whole trial, and then a paragraph for each of Schemes.
	Verdict []string `json:"verdict"`
	control.Fault
}

func runTrial(ctx context.Context, sh *shell, q control.TrialRequest, out string) error {
	c, err := sh.load()
	if err != nil {
		return err
	}
	asked, err := q.Plan()
	if err != nil {
		return err
	}
	plan, err := asked.Complete(c.Node.Scheme)
	if q.To != agent.CurrentRSU { // only the agent knows whether its environment turns discovery on
		err = cmp.Or(err, admit(c, control.Request{To: q.To}, plan.Size))
	}
	if err != nil {
		return err
	}
	if plan.Crowded() {
		sh.notef("schemes must not overlap, so a slow message will hold back the next, and bad stretches will count for less; a longer --interval avoids that")
	} else if asked.Interval != 0 && plan.Interval != asked.Interval {
		sh.notef("schemes must not overlap, so the interval is %v", plan.Interval)
	}
	var log *trial.Log
	if out != "" {
		if log, err = trial.Create(out); err != nil {
			return usageError(err.Error())
		}
	}

	sh.queueStderr(plainNotice) // a terminal that is paused must not pause the log
	view := &trialView{sh: sh, verdict: trial.Verdict{Deadline: time.Duration(plan.Deadline)}}
	err = view.follow(ctx, control.Client(c.Socket), q, log)
	if log != nil {
		err = cmp.Or(err, log.Close())
	}
	if sh.queue.Flush(); view.messages == 0 && err != nil {
		return err
	}
	result := trialResult{To: q.To, Log: out, Messages: view.messages, OnTime: view.onTime, Schemes: view.summary.Rows(), Fault: control.NewFault(err)}
	result.Verdict = append([]string{verdict.Headline(view.onTime, view.messages)}, view.verdict.Paragraphs()...)
	return cmp.Or(report(sh, result, formatTrial(result, plan)), err)
}

// trialView shows a trial as it runs.
type trialView struct {
	sh *shell

	mu               sync.Mutex
	began            time.Time
	summary          trial.Summary
	verdict          trial.Verdict
	messages, onTime int
	recent           trial.Summary // since the last live line
	latest           trial.Record
}

// follow runs the trial. The first signal lets the messages under way finish, and a second ends the process.
func (v *trialView) follow(ctx context.Context, client control.Client, q control.TrialRequest, log *trial.Log) error {
	signal.Ignore(syscall.SIGPIPE) // the log outlives whatever reads the live lines
	signalled, release := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	ctx, cancel := context.WithCancelCause(context.WithoutCancel(ctx))
	var ticking sync.WaitGroup
	defer ticking.Wait()
	defer cancel(nil)
	ticking.Go(func() {
		defer release()
		for tick, stop := time.Tick(time.Second), signalled.Done(); ; {
			select {
			case <-tick:
				v.show()
			case <-stop:
				stop = nil
				if release(); !v.running() || client.StopTrial(ctx, q.To) != nil {
					cancel(errors.New("interrupted"))
				}
			case <-ctx.Done():
				return
			}
		}
	})
	_, err := patiently(func() (struct{}, error) {
		return struct{}{}, client.Trial(ctx, q, func(line trial.Line) (err error) {
			if log != nil {
				err = log.Write(line)
			}
			v.take(line)
			return err
		})
	})
	return err
}

func (v *trialView) running() bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	return !v.began.IsZero()
}

func (v *trialView) take(line trial.Line) {
	v.mu.Lock()
	defer v.mu.Unlock()
	switch line.Kind {
	case "start":
		v.began = time.Now()
	case "note":
		v.sh.notef("%s", line.Text)
	case "message":
		v.summary.Add(line.Record)
		v.recent.Add(line.Record)
		v.verdict.Add(line)
		if v.messages++; line.OnTime {
			v.onTime++
		}
		if line.Seq > v.latest.Seq {
			v.latest = *line.Record
		}
	}
}

// show prints each scheme's share on time so far, and then the last second.
func (v *trialView) show() {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.began.IsZero() {
		return
	}
	parts := []string{fmt.Sprintf("%4.0f s", time.Since(v.began).Seconds())}
	for _, row := range v.summary.Rows() {
		parts = append(parts, fmt.Sprintf("%s %s %.0f%%", row.Scheme, row.Direction, 100*row.Share))
	}
	messages, onTime := 0, 0
	for _, row := range v.recent.Rows() {
		messages, onTime = messages+row.Messages, onTime+row.OnTime
	}
	v.recent = trial.Summary{}
	parts = append(parts, fmt.Sprintf("| now %d/%d", onTime, messages))
	r := &v.latest
	if r.Peer != "" {
		parts = append(parts, "at "+r.Peer)
	}
	if r.Outage {
		parts = append(parts, "outage")
	}
	for _, path := range r.Paths {
		if path.Metered && path.AirBytes != nil {
			parts = append(parts, "metered "+units.RoundSize(*path.AirBytes))
		}
	}
	for _, value := range []struct {
		format string
		x      *float64
		scale  float64
	}{{"RTT %.0f ms", r.RTT, 1}, {"loss %.0f%%", r.Loss, 100}, {"SINR %.0f dB", r.SINR, 1}, {"%.0f km/h", r.Speed, 3.6}} {
		if value.x != nil {
			parts = append(parts, fmt.Sprintf(value.format, *value.x*value.scale))
		}
	}
	fmt.Fprintln(v.sh.stderr, oneLine(strings.Join(parts, "  ")))
}

func formatTrial(r trialResult, plan trial.Plan) string {
	rows := []string{"SCHEME\tDIRECTION\tMESSAGES\tON TIME\tP50\tP95\tOVERHEAD"}
	for _, row := range r.Schemes {
		rows = append(rows, fmt.Sprintf("%s\t%s\t%d\t%.1f%%\t%s\t%s\t%s",
			row.Scheme, row.Direction, row.Messages, 100*row.Share, formatDelay(row.DelayP50), formatDelay(row.DelayP95), reading(row.Overhead, 100, "%")))
	}
	text := fmt.Sprintf("%s %d of %d objects of %s met their deadline of %v.\n\n", r.Verdict[0], r.OnTime, r.Messages, units.RoundSize(plan.Size), plan.Deadline)
	if r.OnTime < r.Messages {
		for _, paragraph := range r.Verdict[1:] {
			text += oneLine(paragraph) + "\n\n"
		}
	}
	text += table(rows)
	if r.Log != "" {
		text += fmt.Sprintf("\nFor confidence intervals and the map: lab report %s\n", oneLine(r.Log))
	}
	return text
}
