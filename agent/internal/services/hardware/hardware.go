// Package hardware joins an agent to the radio, flash and board that its config
// names, and checks them for bcdir doctor.
package hardware

import (
	"context"
	"errors"
	"io"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/config"
	"github.com/bcdir/bcdir/board"
	"github.com/bcdir/bcdir/radio"
	"github.com/bcdir/bcdir/radio/feed"
	"github.com/bcdir/bcdir/radio/ocb"
)

const watchEvery = 2 * time.Second

// Unit is an agent on its hardware. Its status has the hardware's faults too.
type Unit struct {
	*agent.Agent
	radio source // nil if there is none
	board atomic.Pointer[board.Board]

	mu      sync.Mutex
	watched []func() error

	stop    context.CancelFunc
	watcher sync.WaitGroup
}

type source interface {
	radio.Radio
	io.Closer
	Err() error
}

// Start runs an agent with settings, whose Log must be set, on the hardware in c.
// Hardware that is missing or faulty does not stop it.
func Start(c *config.Config, settings agent.Config) (*Unit, error) {
	u := new(Unit)
	var err error
	if u.radio, err = openRadio(c); err != nil {
		return nil, err
	}
	if settings.Radio = u.radio; c.StateMTD != "" {
		settings.Store = c.Store()
	}
	makeStateDir(c)
	if u.Agent, err = agent.Start(settings); err != nil {
		return nil, errors.Join(err, u.closeRadio())
	}
	pins := c.Board
	pins.Log = settings.Log
	b, err := board.Start(pins, u)
	if err != nil {
		return nil, errors.Join(err, u.Agent.Close(), u.closeRadio())
	}
	u.board.Store(b)
	var ctx context.Context
	ctx, u.stop = context.WithCancel(context.Background())
	u.watcher.Go(func() { u.watch(ctx, c, settings.Log) })
	return u, nil
}

func openRadio(c *config.Config) (source, error) {
	switch {
	case c.Radio.Interface != "":
		return ocb.Open(c.Radio)
	case c.Feed != "":
		return feed.Open(c.Feed), nil
	}
	return nil, nil
}

// makeStateDir makes the folder that updates go in when the records are on raw
// flash. Otherwise the agent makes it.
func makeStateDir(c *config.Config) {
	if _, err := os.Stat(c.Node.StateDir); err != nil && c.StateMTD != "" {
		_, _ = c.Folder(c.Node.StateDir).Open() // if it is still missing, updates say so
	}
}

// watch logs each fault as it comes and goes.
func (u *Unit) watch(ctx context.Context, c *config.Config, log *zerolog.Logger) {
	sampled := log.Sample(&zerolog.BurstSampler{Burst: 20, Period: time.Minute})
	for logged := []string(nil); ; {
		faults := u.faults()
		for _, fault := range faults {
			if !slices.Contains(logged, fault) {
				sampled.Warn().Msg(fault)
			}
		}
		for _, fault := range logged {
			if !slices.Contains(faults, fault) {
				sampled.Info().Str("fault", fault).Msg("cleared")
			}
		}
		logged = faults
		select {
		case <-time.After(watchEvery):
		case <-ctx.Done():
			return
		}
		makeStateDir(c)
	}
}

func (u *Unit) radioErr() error {
	if u.radio == nil {
		return nil
	}
	return u.radio.Err()
}

// Watch puts a service's fault among the unit's warnings, and so in status, doctor,
// the metrics and the log. fault is nil while all is well, and must not wait for anything.
func (u *Unit) Watch(fault func() error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.watched = append(u.watched, fault)
}

func (u *Unit) faults() (faults []string) {
	all := []error{u.radioErr()}
	u.mu.Lock()
	watched := u.watched
	u.mu.Unlock()
	for _, fault := range watched {
		all = append(all, fault())
	}
	if b := u.board.Load(); b != nil {
		all = append(all, b.Faults()...)
	}
	for _, err := range all {
		if err != nil {
			faults = append(faults, err.Error())
		}
	}
	return faults
}

// Status is the agent's, with the hardware's faults among its warnings.
func (u *Unit) Status() agent.Status {
	s := u.Agent.Status()
	s.Warnings = append(s.Warnings, u.faults()...)
	return s
}

// Health implements [board.Node].
func (u *Unit) Health() board.Health {
	s, err := u.Status(), u.radioErr()
	return board.Health{
		Linked:    slices.ContainsFunc(s.Peers, func(p agent.PeerStatus) bool { return p.Connected }),
		Faulty:    len(s.Warnings) > 0,
		RadioHung: errors.Is(err, ocb.ErrAbsent) || errors.Is(err, feed.ErrSilent),
	}
}

// Close saves first, since the power may be going, and then stops everything.
func (u *Unit) Close() error {
	u.stop()
	_ = u.Save() // the agent's Close tries again, and reports
	u.watcher.Wait()
	return errors.Join(u.board.Load().Close(), u.Agent.Close(), u.closeRadio())
}

func (u *Unit) closeRadio() error {
	if u.radio == nil {
		return nil
	}
	return u.radio.Close()
}
