package main

import (
	"context"
	"errors"
	"log"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/rs/zerolog"
	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/agent/internal/config"
	"github.com/bcdir/bcdir/agent/internal/control"
	"github.com/bcdir/bcdir/agent/internal/hardware"
	"github.com/bcdir/bcdir/agent/internal/ota"
)

// gcPercent trades a little processor time for a smaller heap.
const gcPercent = 30

var runCommand = command{
	name: "run", summary: "run the agent in the foreground, until SIGINT or SIGTERM", config: true,
	examples: []string{"bcdir run --config rsu/agent.toml", "BCDIR_LOG_FORMAT=json bcdir run"},
	define: func(flags *pflag.FlagSet) action {
		createKey := flags.Bool("create-key", false, "make the private key if there is none, as at a unit's first boot")
		return func(ctx context.Context, sh *shell) error {
			if *createKey {
				if err := sh.createKey(); err != nil {
					return err
				}
			}
			return runAgent(ctx, sh)
		}
	},
}

func (sh *shell) createKey() error {
	c, err := sh.load()
	if err != nil {
		return err
	}
	created, err := c.CreateKey()
	if created {
		logger := newLogger(sh, c)
		logger.Info().Str("key_file", c.KeyFile).Msg("made this unit's key; bcdir id prints its public half")
	}
	return err
}

func runAgent(ctx context.Context, sh *shell) error {
	c, settings, err := sh.loadToRun()
	if err != nil {
		return err
	}
	ctx, release := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer release()
	logger := newLogger(sh, c)
	settings.Log = &logger
	reloader := newReloader(sh, logger)
	if err := tuneProcess(c, logger); err != nil {
		return err
	}
	if warning := c.KeyWarning(); warning != "" {
		logger.Warn().Msg(warning)
	}

	// The socket comes first: it keeps a second agent away from this one's files.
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
	updates.Start(node)
	node.Watch(updates.Fault)
	reloader.node = node.Agent
	go reloader.serve(ctx)
	server := control.Serve(listener, node, settings, control.TrustRoutes(node.Agent, reloader.reload), measuring.start(node), control.Updates(updates))
	logger.Info().Str("version", buildVersion().Version).Str("socket", c.Socket).Str("inbox", settings.Inbox).Msg("ready")
	if _, err := daemon.SdNotify(false, daemon.SdNotifyReady); err != nil {
		logger.Warn().Err(err).Msg("cannot tell systemd that the agent is ready")
	}

	select {
	case <-ctx.Done():
	case err = <-server.Failed():
	}
	// A second signal ends the process, but not one that came with the first.
	defer time.AfterFunc(2*time.Second, release).Stop()
	err = errors.Join(err, node.Close())
	updates.Close()
	measuring.close()
	server.Close()
	logger.Info().Msg("stopped")
	return err
}

func newLogger(sh *shell, c *config.Config) zerolog.Logger {
	out := sh.stderr
	if c.LogFormat == "text" {
		_, colour := terminalWidth(out)
		out = zerolog.ConsoleWriter{Out: out, NoColor: !colour, TimeFormat: "2006-01-02 15:04:05"}
	}
	level, _ := zerolog.ParseLevel(c.LogLevel) // Load allows only levels that it knows
	return zerolog.New(zerolog.SyncWriter(out)).Level(level).With().Timestamp().Logger()
}

// tuneProcess makes the settings that belong to the process and not to the node.
func tuneProcess(c *config.Config, logger zerolog.Logger) error {
	log.SetFlags(0)
	log.SetOutput(libraryLog{logger})
	signal.Ignore(syscall.SIGPIPE) // the agent outlives whatever reads its log
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
	if !c.SegmentationOffload {
		return os.Setenv("QUIC_GO_DISABLE_GSO", "true")
	}
	return nil
}

// libraryLog takes in what libraries write to the standard log.
type libraryLog struct{ logger zerolog.Logger }

func (l libraryLog) Write(p []byte) (int, error) {
	level := zerolog.WarnLevel
	if strings.Contains(string(p), "UDP-Buffer-Sizes") {
		level = zerolog.DebugLevel // quic-go asks for 7 MiB, which is seconds of a radio link
	}
	l.logger.WithLevel(level).Msg(strings.TrimSpace(string(p)))
	return len(p), nil
}
