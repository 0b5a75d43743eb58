package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"sync"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/config"
	"github.com/bcdir/bcdir/agent/internal/services/control"
	"github.com/bcdir/bcdir/agent/internal/services/hardware"
	"github.com/bcdir/bcdir/agent/internal/services/logqueue"
	"github.com/bcdir/bcdir/agent/internal/services/ota"
	"github.com/bcdir/bcdir/agent/internal/services/outbox"
)

// gcPercent trades a little processor time for a smaller heap.
const gcPercent = 30

// These bound the steps of the shutdown. Slow flash may need seconds to save.
const (
	saveTimeout  = 10 * time.Second
	trialTimeout = 4 * time.Second
)

// runCommand runs the agent in the foreground. A fault in the [radio, board or storage](boards.md) does not stop
// the agent: it becomes a warning in `status`. A second agent on the same socket exits with 1.
//
// At SIGINT or SIGTERM the agent saves what it has learned, fails the sends under way, and exits with 0. If a disk
// does not answer then, the agent gives up each step after at most 10 s, and exits with 1.
//
// At SIGHUP the agent reads its peers and its enrolment again, without dropping transfers. Other keys need a
// restart. If the file has a mistake, the agent keeps the old peers, and warns until a reload succeeds.
//
// The init scripts give `--create-key`, so that units flashed from one image each get a key of their own. The
// key's folder must exist, and must not be on a partition that `/etc/fstab` names and that has yet to mount. A
// bare mount point that `/etc/fstab` does not name would get a new key, so keep the key one level below it.
//
// The agent creates the socket's folder, unless a data folder is below it. If the socket is removed or hidden by a
// mount, the agent makes it again within a second. If that fails, the log and `metrics.listen` say why.
//
// The agent never waits for whatever reads its log. It holds up to 256 KiB of lines, and drops further ones.
// `status` then warns and counts them, and the log gives their number once it flows again.
var runCommand = command{
	name: "run", summary: "run the agent in the foreground, until SIGINT or SIGTERM", config: true,
	examples: []string{"bcdir run --config rsu/agent.toml", "BCDIR_LOG_FORMAT=json bcdir run"},
	define: func(flags *pflag.FlagSet) action {
		createKey := flags.Bool("create-key", false, "make the private key if there is none, as at a unit's first boot")
		return func(ctx context.Context, sh *shell) error { return runAgent(ctx, sh, *createKey) }
	},
}

func runAgent(ctx context.Context, sh *shell, createKey bool) error {
	signal.Ignore(syscall.SIGPIPE) // the agent outlives whatever reads its log
	c, err := sh.load()
	if err != nil {
		return err
	}
	logger := sh.startLog(c)
	if createKey {
		if created, err := c.CreateKey(); err != nil {
			return err
		} else if created {
			logger.Info().Str("key_file", c.KeyFile).Msg("made this unit's key; bcdir id prints its public half")
		}
	}
	settings, err := sh.settingsToRun(c)
	if err != nil {
		return err
	}
	ctx, release := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer release()
	settings.Log = &logger
	reloader := newReloader(sh, c, logger)
	if err := tuneProcess(c); err != nil {
		return err
	}
	if warning := c.KeyWarning(); warning != "" {
		logger.Warn().Msg(warning)
	}

	// The socket comes first: it keeps a second agent away from this one's files.
	if err := c.MakeFolderFor(c.Socket); err != nil {
		return fmt.Errorf("socket %s: %w", c.Socket, err)
	}
	listener, err := control.Listen(c.Socket, c.SocketGroup)
	if err != nil {
		return err
	}
	measuring := newMeasuring(c, &settings)
	updates := ota.New(c.Updates(), &settings)
	node, err := hardware.Start(c, settings)
	if err != nil {
		listener.Close()
		return err
	}
	node.Watch(sh.queue.Err)
	node.Watch(listener.Fault)
	node.Watch(reloader.fault)
	node.Watch(reloader.pathFault)
	node.Watch(reloader.meteredFault)
	updates.Start(node)
	node.Watch(updates.Fault)
	box := outbox.Start(c.Outbox(), node.Agent, settings)
	node.Watch(box.Fault)
	reloader.node = node.Agent
	go reloader.serve(ctx)
	served := servedNode{node, sh.queue}
	server := control.Serve(listener, served, settings, control.TrustRoutes(node.Agent, reloader.reload), measuring.start(served), control.Updates(updates), control.Outbox(box))
	logger.Info().Str("version", buildVersion().Version).Str("socket", c.Socket).Str("inbox", settings.Inbox).Msg("ready")
	go func() { // it waits for as long as systemd's socket is full
		if _, err := daemon.SdNotify(false, daemon.SdNotifyReady); err != nil {
			logger.Warn().Err(err).Msg("cannot tell systemd that the agent is ready")
		}
	}()

	select {
	case <-ctx.Done():
	case err = <-server.Failed():
	}
	// A second signal ends the process, but not one that came with the first.
	defer time.AfterFunc(2*time.Second, release).Stop()
	err = errors.Join(err, stopWithin(saveTimeout, "saving and closing the node", node.Close))
	err = errors.Join(err, stopWithin(saveTimeout, "closing the updates", func() error { updates.Close(); return nil }))
	err = errors.Join(err, stopWithin(saveTimeout, "closing the outbox", func() error { box.Close(); return nil }))
	// A trial may be waiting for a client of the API, which the server cuts off as it closes.
	var closing sync.WaitGroup
	closing.Go(server.Close)
	err = errors.Join(err, stopWithin(trialTimeout, "closing the trial's log", measuring.close))
	closing.Wait()
	logger.Info().Msg("stopped")
	return err
}

// stopWithin gives up on a step of the shutdown, since a call to a disk that does
// not answer cannot be interrupted. What is stored survives that as it does a power cut.
func stopWithin(limit time.Duration, what string, step func() error) error {
	done := make(chan error, 1)
	go func() { done <- step() }()
	select {
	case err := <-done:
		return err
	case <-time.After(limit):
		return fmt.Errorf("gave up %s after %v; check the disk", what, limit)
	}
}

// servedNode is the node as the API and the metrics show it.
type servedNode struct {
	*hardware.Unit
	log *logqueue.Queue
}

func (n servedNode) Status() agent.Status {
	s := n.Unit.Status()
	s.DroppedLogLines = n.log.Dropped()
	return s
}

// tuneProcess makes the settings that belong to the process and not to the node.
func tuneProcess(c *config.Config) error {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
	if !c.SegmentationOffload {
		return os.Setenv("QUIC_GO_DISABLE_GSO", "true")
	}
	return nil
}
