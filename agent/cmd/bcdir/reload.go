package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/rs/zerolog"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/config"
	"github.com/bcdir/bcdir/agent/internal/services/control"
)

// reloader reads the config of a running node again.
type reloader struct {
	sh      *shell
	logger  zerolog.Logger
	metered agent.Metered // as at the start
	hangUp  chan os.Signal
	failed  atomic.Pointer[error]         // outside mu, which is held while the disk is used
	config  atomic.Pointer[config.Config] // whose peers are in force

	mu   sync.Mutex
	node *agent.Agent
}

// newReloader catches SIGHUP from now on, so that one during the start does not end the process.
func newReloader(sh *shell, c *config.Config, logger zerolog.Logger) *reloader {
	r := &reloader{sh: sh, logger: logger, metered: c.Node.Metered, hangUp: make(chan os.Signal, 1)}
	r.config.Store(c)
	signal.Notify(r.hangUp, syscall.SIGHUP)
	return r
}

// serve reloads at each SIGHUP until ctx ends.
func (r *reloader) serve(ctx context.Context) {
	for {
		select {
		case <-r.hangUp:
			_ = r.reload() // it is logged
		case <-ctx.Done():
			signal.Stop(r.hangUp)
			return
		}
	}
}

func (r *reloader) reload() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	var settings agent.Config
	c, err := r.sh.load()
	if err == nil {
		settings, err = c.WithKey()
	}
	if err == nil {
		err = r.node.Reload(settings)
	}
	if r.failed.Store(&err); err != nil {
		r.logger.Error().Err(err).Msg("the config was not reloaded; the old one stays in force")
		return err
	}
	r.config.Store(c)
	r.logger.Info().Int("peers", len(settings.Peers)).Msg("reloaded peers and trust")
	return nil
}

// fault says why the latest reload failed, or is nil. Whoever sends SIGHUP gets no answer.
func (r *reloader) fault() error {
	if err := r.failed.Load(); err != nil && *err != nil {
		return fmt.Errorf("the old peers stay in force until the config is mended and the agent gets SIGHUP: %w", *err)
	}
	return nil
}

// pathFault names the paths that were left out of the peers in force, or is nil.
func (r *reloader) pathFault() error { return r.config.Load().PathErr() }

// meteredFault says that [metered] has changed, since a cap that is thought to be in force costs money.
func (r *reloader) meteredFault() error {
	if r.config.Load().Node.Metered != r.metered {
		return errors.New("the config's [metered] has changed, and the old values stay in force until the agent is restarted")
	}
	return nil
}

// tellAgent has the agent take up a changed config, and says when the change counts.
func (sh *shell) tellAgent(ctx context.Context) string {
	c, err := sh.load()
	if err == nil {
		err = control.Client(c.Socket).Reload(ctx)
	}
	switch {
	case err == nil:
		return "The running agent has taken up the change."
	case errors.Is(err, control.ErrNotRunning):
		return "The change takes effect when the agent starts."
	}
	return fmt.Sprintf("The running agent has not taken up the change: %s", oneLine(err.Error()))
}
