package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/bcdir/bcdir/agent/internal/services/control"
)

// watchStatus shows the status each second until a signal, through restarts of the agent.
func watchStatus(ctx context.Context, sh *shell, client control.Client) error {
	ctx, release := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer release()
	before, after := "", "\n"
	if _, terminal := terminalWidth(sh.stdout); terminal {
		before, after = "\x1b[H\x1b[2J", ""
	}
	for tick := time.Tick(time.Second); ; {
		switch status, err := client.Status(ctx); {
		case ctx.Err() != nil:
			return nil
		case err != nil:
			sh.notef("%v", err)
		default:
			if err := report(sh, status, before+formatStatus(status)+after); err != nil {
				return err
			}
		}
		select {
		case <-tick:
		case <-ctx.Done():
			return nil
		}
	}
}
