package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/agent/internal/services/control"
	"github.com/bcdir/bcdir/agent/internal/services/outbox"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
)

// outboxListCommand shows each file that waits in the running agent's [outbox](api.md#the-outbox), with its
// progress, its [state](api.md#watching-and-cancelling) and its last error. JSON is that of [`GET
// /v1/outbox`](api.md#get-post-and-delete-v1outbox).
var outboxListCommand = command{
	name: "outbox list", summary: "show the queued files, with their progress and last error", config: true, reports: true,
	examples: []string{"bcdir outbox list", "bcdir outbox list --json | jq '.files | length'"},
	define: plain(func(ctx context.Context, sh *shell) error {
		c, err := sh.load()
		if err != nil {
			return err
		}
		listing, err := patiently(func() (outbox.Listing, error) { return control.Client(c.Socket).Queued(ctx) })
		if err != nil {
			return err
		}
		return report(sh, listing, formatOutbox(listing))
	}),
}

// outboxCancelCommand removes a queued file for good. The peer drops the pieces that it holds, at once or when it
// is next met. A file that was on its way may have arrived all the same. If no file has that id, the exit status
// is 2. JSON is the file as it last was.
var outboxCancelCommand = command{
	name: "outbox cancel", operand: "ID", summary: "remove a queued file, so that it is not sent", config: true, reports: true,
	examples: []string{"bcdir outbox cancel 9f2c41d07be3a658"},
	define: plain(func(ctx context.Context, sh *shell) error {
		c, err := sh.load()
		if err != nil {
			return err
		}
		f, err := patiently(func() (outbox.File, error) { return control.Client(c.Socket).CancelQueued(ctx, sh.args[0]) })
		if errors.Is(err, outbox.ErrNotFound) {
			return usageError(err.Error())
		} else if err != nil {
			return err
		}
		text := fmt.Sprintf("Cancelled %s.", cmp.Or(oneLine(f.Name), f.ID))
		if f.State == outbox.StateSending || f.BytesDone > 0 {
			text += " The file was on its way, so it may have arrived all the same."
		}
		return report(sh, f, text+"\n")
	}),
}

// checkQueueFlags refuses the flags of send that mean nothing for a queued file.
func checkQueueFlags(flags *pflag.FlagSet) error {
	const (
		waits  = "a queued file waits for as long as it takes"
		stored = "a queued file goes to the peer's inbox, and a topic stays in memory"
	)
	for _, conflict := range []struct{ flag, reason string }{
		{"deadline", waits}, {"late", waits}, {"topic", stored}, {"latest", stored}, {"scheme", "a queued file goes by the config's scheme"},
	} {
		if flags.Changed(conflict.flag) {
			return usagef("--queue cannot be used with --%s: %s", conflict.flag, conflict.reason)
		}
	}
	return nil
}

// queue is send with --queue.
func queue(ctx context.Context, sh *shell, q outbox.Request) error {
	c, err := sh.load()
	if err != nil {
		return err
	}
	in, err := sh.open(sh.args[0])
	if err != nil {
		return err
	}
	defer in.Close()
	q.Name = cmp.Or(q.Name, in.name)
	if err := q.Check(); err != nil {
		return err
	}
	f, err := patiently(func() (outbox.File, error) { return control.Client(c.Socket).Queue(ctx, q, in, in.size) })
	if errors.Is(err, control.ErrNotRunning) { // a mistake is better told now than after the agent starts
		err = cmp.Or(admit(c, control.Request{To: q.To}, in.size), err)
	}
	if err != nil {
		return cmp.Or(report(sh, control.NewFault(err), ""), err)
	}
	if in.grew() {
		sh.notef("%s grew meanwhile; only its first %d bytes were queued", in.name, in.size)
	}
	return report(sh, f, fmt.Sprintf("Queued %s (%s) for %s as %s.\n", oneLine(f.Name), units.RoundSize(f.Bytes), f.To, f.ID))
}

func formatOutbox(l outbox.Listing) string {
	if len(l.Files) == 0 {
		return "The outbox is empty.\n"
	}
	rows := []string{"ID\tTO\tNAME\tSIZE\tDONE\tSTATE\tLAST ERROR"}
	for _, f := range l.Files {
		to := f.To
		if f.Via != "" && f.Via != to {
			to += " (" + f.Via + ")"
		}
		done := fmt.Sprintf("%d%%", 100*f.BytesDone/max(f.Bytes, 1))
		rows = append(rows, strings.Join([]string{
			f.ID, cmp.Or(to, "-"), cmp.Or(oneLine(f.Name), "-"), units.RoundSize(f.Bytes), done, f.State, cmp.Or(oneLine(f.Error), "-"),
		}, "\t"))
	}
	return table(rows) + fmt.Sprintf("\nThe outbox holds %s, and its quota is %s.\n", units.RoundSize(l.Bytes), units.FormatSize(l.Quota))
}
