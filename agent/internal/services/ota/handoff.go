package ota

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
	"github.com/bcdir/bcdir/agent/internal/services/ota/install"
)

const (
	// maxStarts stops an image whose installer resets the board from doing so for ever.
	maxStarts  = 3
	leastRetry = 30 * time.Second
	mostRetry  = time.Hour
)

// installerMonitor is an install.Monitor, which tests replace.
type installerMonitor interface {
	Start(job install.Job, ended func()) error
	Running(in install.Installer, dir, boot string) (bool, error)
	Close()
}

// bootID names this boot. Where the system cannot, each start of the agent counts as one.
var bootID = sync.OnceValue(func() string {
	if id, err := os.ReadFile("/proc/sys/kernel/random/boot_id"); err == nil {
		return strings.TrimSpace(string(id))
	}
	return fmt.Sprint("process ", os.Getpid())
})

// unready says why the target cannot be handed off, even on request.
func (s *Service) unready() error {
	switch im, o := s.target, s.history.Outcome; {
	case s.installing:
		return errors.New("an installer is running already; bcdir ota status shows when it has ended")
	case !s.config.Installer.Configured():
		return errors.New("no installer is configured; set ota.installer or ota.command")
	case o.State == stateReboot:
		return fmt.Errorf("version %d is waiting for a reboot", o.Version)
	case im == nil || !im.staged:
		return errors.New("no update is staged; see bcdir ota status")
	case !s.installable(im.Head):
		return fmt.Errorf("version %d is installed already", s.floor())
	}
	return s.distrust()
}

func (s *Service) dueForInstall() bool {
	if s.config.Manual || time.Now().Before(s.installAt) || s.unready() != nil {
		return false
	}
	return !s.failed() || s.history.Outcome.Again
}

// Install hands the staged update to the installer, even if it failed before,
// and waits for the outcome. Ending ctx does not stop an installer that has begun.
func (s *Service) Install(ctx context.Context) error {
	ended := make(chan error, 1)
	err := s.call(ctx, func() error {
		if err := s.refresh(); err != nil && !s.installing {
			return err
		}
		err := s.unready()
		if err == nil {
			s.target.audited = false
			err = s.handOff()
		}
		if err != nil {
			return s.deferRetry(err)
		}
		s.awaiting, s.fault, s.resumeAt = ended, nil, time.Time{}
		return nil
	})
	if err != nil {
		return err
	}
	select {
	case err := <-ended:
		return err
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-s.ctx.Done():
		return fmt.Errorf("%w; the installer goes on, and bcdir ota status will show its outcome", agent.ErrClosed)
	}
}

// deferRetry handles a request to try a failed update again while its image is
// not whole. For any other request it returns the refusal as it is.
func (s *Service) deferRetry(refusal error) error {
	if s.installing || !s.failed() || !s.config.Installer.Configured() || s.target != nil && s.target.staged {
		return refusal
	}
	next := "run bcdir ota install again once bcdir ota status shows its path"
	if !s.config.Manual {
		next = "the update will then be installed"
		if err := s.remember(func(h *history) { h.Outcome.Again = true }); err != nil {
			return err
		}
	}
	return fmt.Errorf("the image of version %d is missing or damaged, and is fetched again from any peer that offers it; %s", s.history.Outcome.Version, next)
}

// answerInstall ends the wait of Install, once the status shows the outcome.
func (s *Service) answerInstall() {
	if s.awaiting == nil || s.installing {
		return
	}
	switch o := s.history.Outcome; {
	case o.State == stateInstalling:
		s.awaiting <- cmp.Or(s.fault, errors.New("the installer's outcome is unknown; see bcdir ota status"))
	case o.Error != "":
		s.awaiting <- errors.New(o.Error)
	default:
		s.awaiting <- nil
	}
	s.awaiting = nil
}

// handOff starts the installer on an image that has just been checked. Its error
// is the node's own; the installer's goes in the outcome.
func (s *Service) handOff() error {
	im := s.target
	// The outcome has to be stored, so the image is not read back again and again while it cannot be.
	if err := s.store.Check(); err != nil {
		return cmp.Or(s.checkRoom(0), err)
	}
	if !im.audited {
		if err := s.during(stateVerifying, s.verify); err != nil {
			return err
		}
	}
	im.audited = false
	s.endJob()
	o := outcome{ID: im.ID, Version: im.Version, Size: im.Size, State: stateInstalling, Starts: 1, Before: s.installedVersion(), Run: rand.Text()}
	if last := s.history.Outcome; last.ID == im.ID && last.State != stateFailed {
		o.Starts, o.Retries = last.Starts+1, last.Retries
	}
	if err := s.settle(o); err != nil {
		return err
	}
	s.log.Info().Uint64("version", im.Version).Msg("installing an update")
	job := install.Job{Installer: s.config.Installer, Run: o.Run, Boot: s.bootID(), Version: im.Version, Dir: s.config.Dir, Image: im.path()}
	if err := s.monitor.Start(job, func() { task.Notify(s.wake) }); err != nil {
		return s.conclude(install.Result{Verdict: install.Retry, Reason: fmt.Sprintf("cannot start the installer: %v", err)})
	}
	s.installing = true
	return nil
}

// collectResult closes a hand-off whose installer is no longer running, whichever agent began it.
func (s *Service) collectResult() error {
	if s.history.Outcome.State != stateInstalling {
		return nil
	}
	result, err := install.LoadResult(s.config.Dir, s.history.Outcome.Run)
	if err != nil {
		return err
	}
	return s.conclude(result)
}

// conclude records how the installer ended.
func (s *Service) conclude(result install.Result) error {
	o := s.history.Outcome
	starts, retries := o.Starts, o.Retries
	o.Error, o.Run, o.Starts, o.Retries = result.Reason, "", 0, 0
	switch v := result.Verdict; {
	case v == install.Done:
		o.State, o.Boot = stateInstalled, result.Boot
	case v == install.Reboot:
		o.State, o.Boot = stateReboot, result.Boot
	case v == install.Retry:
		o.State, o.Retries = stateStaged, retries+1
		s.installAt = time.Now().Add(min(leastRetry<<min(max(retries, 0), 8), mostRetry))
	case v == install.Interrupted && starts < maxStarts:
		o.State, o.Error, o.Starts = stateStaged, "the installer was interrupted", starts
		s.installAt = time.Now().Add(faultPause) // the system may be shutting down
	case v == install.Interrupted:
		o.State, o.Error = stateFailed, fmt.Sprintf("the installer was interrupted %d times", starts)
	default:
		o.State = stateFailed
	}
	if err := s.settle(o); err != nil {
		return err
	}
	event := s.log.Info()
	if o.Error != "" {
		event = s.log.Warn().Str("error", printable(o.Error, maxText))
	}
	event.Uint64("version", o.Version).Str("state", o.State).Msg("the installer ended")
	return nil
}
