package ota

import (
	"bytes"
	"fmt"

	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
)

// floor is the version that an update must be above. A rollback does not lower it.
func (s *Service) floor() uint64 { return max(s.running, s.history.Installed) }

// rolledBack returns the id of the update that set the floor and is not in force,
// if there is one. It alone may be installed again.
func (s *Service) rolledBack() string {
	if o := s.history.Outcome; o.Version == s.history.Installed && o.Version > s.running && !o.succeeded() {
		return o.ID
	}
	return ""
}

func (s *Service) installable(h release.Head) bool {
	return h.Version > s.floor() || h.ID == s.rolledBack()
}

// failed reports whether the latest update that the node has taken waits for the operator.
func (s *Service) failed() bool {
	o := s.history.Outcome
	return o.State == stateFailed && o.Version > s.running && (s.target == nil || s.target.ID == o.ID)
}

func (o outcome) succeeded() bool { return o.State == stateInstalled || o.State == stateReboot }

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

// reconcile brings the outcome into line with the version that runs and with the
// boot. It is called before each step, since a rollback may come at any time.
func (s *Service) reconcile() error {
	o := s.history.Outcome
	if im := s.target; im != nil && im.staged && im.Version == s.running && im.ID != o.ID { // whoever installed it
		o = outcome{ID: im.ID, Version: im.Version, Size: im.Size}
	}
	thisBoot := o.Boot != "" && o.Boot == s.bootID()
	switch {
	case o.ID == "", thisBoot && o.State == stateReboot:
	case s.running == o.Version, s.running > o.Version && o.succeeded():
		o = outcome{ID: o.ID, Version: o.Version, Size: o.Size, State: stateInstalled, Before: o.Before}
	case thisBoot || !o.succeeded():
	case s.config.VersionFile != "":
		o.State, o.Error, o.Boot = stateFailed, fmt.Sprintf("the update was rolled back, and the node runs version %d", s.running), ""
	default:
		o.State, o.Boot = stateInstalled, ""
	}
	if err := s.settle(o); err != nil {
		return err
	}
	if h := s.installed; h != nil && h.ID == s.rolledBack() && s.target == nil {
		return s.restage()
	} else if h != nil && checkSize(*h, s.fetchedDir(h.ID)) != nil {
		s.installed = nil // it can no longer be offered
	}
	return nil
}

// settle records an outcome. An image that was installed becomes the one to reuse.
func (s *Service) settle(o outcome) error {
	o.Error = printable(o.Error, maxText)
	taken := o.succeeded() && s.target != nil && s.target.ID == o.ID && s.target.staged
	err := s.remember(func(h *history) {
		if h.Outcome = o; o.succeeded() {
			h.Installed = max(h.Installed, o.Version)
		}
		if taken {
			h.Image = o.ID
		}
	})
	if err != nil || !taken {
		return err
	}
	s.installed, s.target = new(s.target.Head), nil
	return s.sweep()
}

// restage makes the kept image of an update that was rolled back the target again.
// It is taken to be whole, because a hand-off reads it back first.
func (s *Service) restage() error {
	dir := s.fetchedDir(s.installed.ID)
	m, err := release.Load(dir)
	if err != nil || m.ID != s.installed.ID {
		s.installed = nil // it will be fetched again
		return nil
	}
	all := bytes.Repeat([]byte{0xff}, (len(m.Fragments)+7)/8)
	s.target = resumeImage(dir, m, progress{ID: m.ID, Done: all, Reused: true, Staged: true})
	if err := s.claimTarget(); err != nil {
		s.target = nil
		return err
	}
	return nil
}

// claimTarget records a new target. If that is the kept image, it ceases to be,
// and only after the progress names it, so that a power cut cannot leave it to be swept.
func (s *Service) claimTarget() error {
	if err := s.checkpoint(); err != nil || s.history.Image != s.target.ID {
		return err
	}
	if err := s.remember(func(h *history) { h.Image = "" }); err != nil {
		return err
	}
	s.installed = nil
	return nil
}
