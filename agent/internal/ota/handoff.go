package ota

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/ota/install"
)

const (
	// maxStarts stops an image whose installer resets the board from doing so for ever.
	maxStarts  = 3
	leastRetry = 30 * time.Second
	mostRetry  = time.Hour
)

// bootID names this boot. Where the system cannot, each start of the agent counts as one.
func bootID() string {
	if id, err := os.ReadFile("/proc/sys/kernel/random/boot_id"); err == nil {
		return strings.TrimSpace(string(id))
	}
	return fmt.Sprint("process ", os.Getpid())
}

// resumeOutcome settles a hand-off that the last run left open.
func (s *Service) resumeOutcome() error {
	o := s.history.Outcome
	if im := s.target; im != nil && im.staged && im.Version == s.running { // whoever installed it
		o = outcome{ID: im.ID, Version: im.Version, Size: im.Size}
	}
	interrupted, rebooted := o.State == stateInstalling, o.Boot != "" && o.Boot != s.bootID()
	rolledBack := rebooted && s.config.VersionFile != "" && s.running < o.Version
	switch {
	case o.ID == "":
		return nil
	case s.running > o.Version:
		o = outcome{}
	case s.running == o.Version:
		o.State, o.Error, o.Boot = stateInstalled, "", ""
	case interrupted && o.Starts >= maxStarts:
		o.State, o.Error = stateFailed, fmt.Sprintf("the installer was interrupted %d times", o.Starts)
	case interrupted:
		o.State, o.Error = stateStaged, "the installer was interrupted"
	case rolledBack:
		o.State, o.Error, o.Boot = stateFailed, fmt.Sprintf("after a reboot the node runs version %d", s.running), ""
	case rebooted:
		o.State, o.Boot = stateInstalled, ""
	}
	return s.settle(o)
}

// settle records an outcome. An image that was installed becomes the one to reuse.
func (s *Service) settle(o outcome) error {
	o.Error = printable(o.Error, maxText)
	taken := (o.State == stateInstalled || o.State == stateReboot) && s.target != nil && s.target.ID == o.ID
	err := s.remember(func(h *history) {
		if h.Outcome = o; taken {
			h.Installed, h.Image = max(h.Installed, o.Version), o.ID
		}
	})
	if err != nil || !taken {
		return err
	}
	s.installed, s.target = new(s.target.Head), nil
	return s.sweep()
}

// unready says why the target cannot be handed off, even on request.
func (s *Service) unready() error {
	switch im := s.target; {
	case !s.config.Installer.Configured():
		return errors.New("no installer is configured; set ota.installer or ota.command")
	case im == nil || !im.staged:
		return errors.New("no update is staged; see bcdir ota status")
	case im.Version <= s.floor():
		return fmt.Errorf("version %d is installed already", s.floor())
	case s.history.Outcome.State == stateReboot:
		return fmt.Errorf("version %d is waiting for a reboot", s.history.Outcome.Version)
	}
	return s.distrust()
}

func (s *Service) dueForInstall() bool {
	if s.config.Manual || time.Now().Before(s.installAt) || s.unready() != nil {
		return false
	}
	return s.history.Outcome.ID != s.target.ID || s.history.Outcome.State != stateFailed
}

// Install hands the staged update to the installer, even if it failed before,
// and waits for the outcome. Ending ctx does not stop an installer that has begun.
func (s *Service) Install(ctx context.Context) error {
	return s.call(ctx, func() error {
		if err := cmp.Or(s.load(), s.readKeys(), s.unready()); err != nil {
			return err
		}
		s.target.audited = false
		if err := s.handOff(); err != nil {
			return err
		}
		if reason := s.history.Outcome.Error; reason != "" {
			return errors.New(reason)
		}
		return nil
	})
}

// handOff runs the installer on an image that has just been checked. Its error
// is the node's own; the installer's goes in the outcome.
func (s *Service) handOff() error {
	im := s.target
	if !im.audited {
		if err := s.during(stateVerifying, s.verify); err != nil {
			return err
		}
	}
	im.audited = false
	o := outcome{ID: im.ID, Version: im.Version, Size: im.Size, State: stateInstalling, Starts: 1, Before: s.installedVersion()}
	if last := s.history.Outcome; last.ID == im.ID && last.State != stateFailed {
		o.Starts += last.Starts
	}
	if err := s.settle(o); err != nil {
		return err
	}
	s.log.Info().Uint64("version", im.Version).Msg("installing an update")
	var verdict install.Verdict
	_ = s.during(stateInstalling, func() error {
		verdict, o.Error = s.config.Installer.Run(s.ctx, im.path(), im.Version)
		return nil
	})
	switch o.Starts = 0; {
	case verdict == install.Done:
		o.State, o.Boot = stateInstalled, s.bootID()
	case verdict == install.Reboot:
		o.State, o.Boot = stateReboot, s.bootID()
	case s.ctx.Err() != nil:
		return agent.ErrClosed // the next run finds it interrupted
	case verdict == install.Retry:
		o.State, s.installAt = stateStaged, time.Now().Add(min(leastRetry<<min(s.retries, 8), mostRetry))
		s.retries++
	default:
		o.State = stateFailed
	}
	_ = s.readVersion() // the installer may have changed it; if it is gone, the last stands
	event := s.log.Info()
	if o.Error != "" {
		event = s.log.Warn().Str("error", printable(o.Error, maxText))
	}
	event.Uint64("version", o.Version).Str("state", o.State).Msg("the installer ended")
	// An outcome that is lost would run the installer again, so this waits for the disk.
	for err := s.settle(o); err != nil && s.history.Outcome.State == stateInstalling; err = s.settle(o) {
		s.setFault(err)
		s.announce()
		select {
		case <-time.After(faultPause):
		case <-s.ctx.Done():
			return err
		}
	}
	return nil
}

// installedVersion is the running version. Where no file tells that, it is the
// last that an installer put in force.
func (s *Service) installedVersion() uint64 {
	switch o := s.history.Outcome; {
	case s.config.VersionFile != "":
		return s.running
	case o.State == stateReboot:
		return max(s.running, o.Before)
	}
	return s.floor()
}
