package board

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
)

const retryEvery = 5 * time.Second

type watchdog interface {
	feed() error
	disarm()
}

func (b *Board) feedWatchdog(ctx context.Context) {
	part := "watchdog " + b.config.Watchdog
	for b.config.Watchdog != "" {
		device, timeout, err := b.hardware.watchdog(b.config.Watchdog, b.config.WatchdogTimeout)
		if b.report(part, err) {
			b.feedWhileAlive(ctx, part, timeout, device.feed)
			device.disarm()
		}
		if !pause(ctx, retryEvery) {
			return
		}
	}
}

// feedSystemd serves a unit that has WatchdogSec.
func (b *Board) feedSystemd(ctx context.Context) {
	const part = "systemd's watchdog"
	if timeout, err := daemon.SdWatchdogEnabled(false); b.report(part, err) && timeout > 0 {
		b.feedWhileAlive(ctx, part, timeout, notifyWatchdog)
	}
}

// notifyWatchdog has a deadline, which daemon.SdNotify lacks, because Close waits for it.
func notifyWatchdog() error {
	socket := os.Getenv("NOTIFY_SOCKET")
	if socket == "" {
		return nil
	}
	conn, err := net.Dial("unixgram", socket)
	if err != nil {
		return err
	}
	defer conn.Close()
	_ = conn.SetWriteDeadline(time.Now().Add(time.Second)) // a Unix socket has deadlines
	if _, err = io.WriteString(conn, daemon.SdNotifyWatchdog); errors.Is(err, os.ErrDeadlineExceeded) {
		return fmt.Errorf("the socket %s is full; check the service manager", socket)
	}
	return err
}

// feedWhileAlive leaves at most half the timeout between two feeds of a node that
// answers, and feeds nothing for one that does not.
func (b *Board) feedWhileAlive(ctx context.Context, part string, timeout time.Duration, feed func() error) {
	for more := true; more; more = pause(ctx, timeout/4) {
		limited, cancel := context.WithTimeout(ctx, timeout/4)
		err := b.node.Alive(limited)
		if cancel(); err == nil {
			err = feed()
		} else if ctx.Err() == nil {
			b.log.Error().Err(err).Msg("the agent makes no progress, so the watchdog is not fed")
		}
		b.report(part, err)
	}
}
