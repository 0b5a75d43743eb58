package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/config"
	"github.com/bcdir/bcdir/agent/internal/services/control"
	"github.com/bcdir/bcdir/agent/internal/services/outbox"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
)

// startWait lets a script send straight after it starts the agent.
const startWait = 500 * time.Millisecond

// sendCommand hands a file, or standard input for `-`, to the running agent, and waits until the peer has stored
// it. The command says when it is waiting for the peer or for a free path, and shows a progress bar on a terminal.
// Ending the command withdraws the object. JSON is the [result](api.md#post-v1send) that the local API gives.
//
// A deadline may be up to 24h, and starts when the agent has the whole object. A file that grows meanwhile, such
// as a log, is sent as it was when the command opened it. If it shrinks or is rewritten while it is being read,
// nothing is sent and the exit status is 1.
//
// With `--topic` the object goes to [programs that follow the topic](api.md#topics). It then has no name, and at
// most 4 MiB. With `--queue` it goes into [the outbox](api.md#the-outbox), and JSON is the [queued
// file](api.md#get-post-and-delete-v1outbox), or `code` and `error`. `--queue` cannot be used with `--deadline`,
// `--late`, `--topic`, `--latest`, `--scheme` or `@all`.
//
// With `--to @all` the command waits until each peer has confirmed the object or been given up:
//
//	$ bcdir send --to @all --deadline 300ms hazard.jpg
//	bus-4: delivered in 112 ms by broadcast
//	car-17: deadline missed: car-17 did not confirm "hazard.jpg" within 300ms
//	Delivered hazard.jpg (100.0 KB) to 1 of 2 connected peers within 300ms.
//
// The exit status is then 0 if all had the object in time, and 4 if some did. If none did, it is 3 when all missed
// the deadline, 5 when the object was replaced for all, and otherwise 1. With no peer connected the command fails
// at once, with 1.
var sendCommand = command{
	name: "send", operand: "FILE|-", summary: "send a file, or standard input, to a peer", config: true, reports: true,
	required: []string{"to"},
	examples: []string{
		"bcdir send --to obu update.bin",
		"bcdir send --to obu --deadline 300ms tile.bin",
		"bcdir send --to @all --deadline 300ms hazard.jpg",
		"bcdir send --to rsu --topic cam/front --latest frame.jpg",
		"bcdir send --to @rsu --queue trip.log && rm trip.log",
		"tar cz logs | bcdir send --to rsu --name logs.tar.gz -",
	},
	define: func(flags *pflag.FlagSet) action {
		var q control.Request
		flags.StringVar(&q.To, "to", "", "the `PEER` to send to, @rsu for the roadside unit in range, or @all for every connected peer")
		flags.StringVar(&q.Deadline, "deadline", "", "the `TIME` allowed, as in 300ms; without it, retry until the peer has stored the object")
		flags.StringVar(&q.Late, "late", "drop", "`drop|deliver` an object that misses its deadline")
		flags.StringVar(&q.Scheme, "scheme", "", "the `SCHEME`, in place of the config's: bcdir, paper, fec-only, dir-only, fixed:K,R,M, frozen:CAUTION,EAGER or stream")
		flags.StringVar(&q.Name, "name", "", "the object's `NAME` at the peer, in place of the file's own, or of \"stdin\"")
		flags.StringVar(&q.Topic, "topic", "", "hand the object to the peer's followers of this `TOPIC`, in memory, and not to its inbox")
		flags.BoolVar(&q.Latest, "latest", false, "let the next object with --latest on the topic replace this one, if it has not arrived")
		flags.BoolVar(&q.AllowMetered, "allow-metered", false, "let an object that has no deadline, or is past it, use a metered path while no free one answers")
		queued := flags.Bool("queue", false, "return once the file is safely in the agent's outbox, which delivers it whenever the peer is there")
		return func(ctx context.Context, sh *shell) error {
			if !*queued {
				return send(ctx, sh, q)
			} else if err := checkQueueFlags(flags); err != nil {
				return err
			}
			return queue(ctx, sh, outbox.Request{To: q.To, Name: q.Name, AllowMetered: q.AllowMetered})
		}
	},
}

func send(ctx context.Context, sh *shell, q control.Request) error {
	c, err := sh.load()
	if err != nil {
		return err
	}
	in, err := sh.open(sh.args[0])
	if err != nil {
		return err
	}
	defer in.Close()
	if q.Topic == "" {
		q.Name = cmp.Or(q.Name, in.name)
	}
	if err := q.Check(); err != nil {
		return err
	}

	if q.Late == "deliver" && q.Deadline == "" {
		sh.notef("--late has no effect without --deadline")
	}

	meter := newMeter(sh, q.To)
	result, err := patiently(func() (control.Result, error) {
		return control.Client(c.Socket).Send(ctx, q, in, in.size, meter.show)
	})
	meter.clear()
	var text string
	switch {
	case len(result.Peers) > 0:
		text, err = judgeAll(result, q.Deadline)
	case q.To == agent.All && errors.Is(err, agent.ErrUnknownPeer): // that nobody is in range is no mistake of the user's
		err = errors.New(err.Error())
	case errors.Is(err, control.ErrNotRunning): // a mistake is better told now than after the agent starts
		err = cmp.Or(admit(c, q, in.size), err)
		result.Fault = control.NewFault(err)
	case errors.Is(err, agent.ErrUnknownPeer) && slices.Contains(pinned(c), q.To):
		err = fmt.Errorf("%w %q: that peer is revoked, or was added after the agent started; if it was added, send the agent SIGHUP", agent.ErrUnknownPeer, q.To)
	case errors.Is(err, agent.ErrDeadline) && meter.waiting == waitingForCap:
		err = fmt.Errorf("%w; %s was not connected, and its metered paths are at their cap", err, q.To)
	case errors.Is(err, agent.ErrDeadline) && meter.waiting != "":
		err = fmt.Errorf("%w; %s was not connected", err, q.To)
	case err == nil && !result.OnTime:
		err = fmt.Errorf("%w: %s was delivered, but later than %s", agent.ErrDeadline, label(result), q.Deadline)
	}
	if text == "" && result.DelayMS != nil {
		text = fmt.Sprintf("Delivered %s (%s) to %s in %s.\n",
			label(result), units.RoundSize(result.Bytes), result.To, formatDelay(result.DelayMS))
	}
	if text != "" && in.grew() {
		sh.notef("%s grew meanwhile; its first %d bytes were sent", in.name, in.size)
	}
	return cmp.Or(report(sh, result, text), err)
}

// label is what to call the object in a sentence.
func label(result control.Result) string {
	if result.Topic != "" {
		return "topic " + oneLine(result.Topic)
	}
	return oneLine(result.Name)
}

func pinned(c *config.Config) (names []string) {
	for _, p := range c.Node.Peers {
		names = append(names, p.Name)
	}
	return names
}

// admit finds what the config alone shows to be wrong with a request.
func admit(c *config.Config, q control.Request, size int64) error {
	names := pinned(c)
	if enrolled(c) && q.To != agent.CurrentRSU {
		names = append(names, q.To) // in a fleet, any name may turn up
	}
	return q.Admit(c.Node, names, size)
}

// patiently repeats a request for as long as an agent may take to start.
func patiently[T any](request func() (T, error)) (T, error) {
	for start := time.Now(); ; time.Sleep(startWait / 20) {
		if answer, err := request(); !errors.Is(err, control.ErrNotRunning) || time.Since(start) >= startWait {
			return answer, err
		}
	}
}

func formatDelay(ms *float64) string {
	switch {
	case ms == nil:
		return "never"
	case *ms >= 10_000:
		return fmt.Sprintf("%.1f s", *ms/1000)
	case *ms >= 10:
		return fmt.Sprintf("%.0f ms", *ms)
	}
	return fmt.Sprintf("%.1f ms", *ms)
}
