package ota

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
)

const (
	// A peer that has spoiled maxSpoiled fragments is not asked until it is forgiven.
	maxSpoiled   = 3
	forgiveAfter = time.Minute
)

// errHeld is the verdict on an offer that is no fault, and no use.
var errHeld = errors.New("this node has the update already")

// standing is all that a verdict on an offer depends on. Verdicts are kept until it changes.
type standing struct {
	keys, withdrawn, target, rolledBack string
	rotations                           int
	floor                               uint64
}

func (s *Service) standing() standing {
	st := standing{withdrawn: strings.Join(s.history.Withdrawn, " "), rotations: len(s.history.Rotations), floor: s.floor(), rolledBack: s.rolledBack()}
	for _, key := range s.keys {
		st.keys += string(key)
	}
	if s.target != nil {
		st.target = s.target.ID
	}
	return st
}

func (s *Service) trust() release.Trust {
	return release.Trust{Keys: s.keys, Learned: s.history.Rotations}
}

// distrust says why the target may no longer be fetched, shared or installed.
func (s *Service) distrust() error {
	_, err := s.trust().Check(s.target.Head)
	if err == nil && !s.target.Fits(s.config.Hardware) {
		err = s.otherHardware(s.target.Head)
	}
	return err
}

func (s *Service) otherHardware(h release.Head) error {
	return fmt.Errorf("the update is for the hardware %s, and this node's ota.hardware is %q", strings.Join(h.Hardware, " or "), s.config.Hardware)
}

// judgeOffers gives each offer a verdict, unless it has one that still holds.
func (s *Service) judgeOffers() error {
	type pending struct {
		from string
		*offer
	}
	var all []pending
	now := new(s.standing())
	s.mu.Lock()
	for _, p := range s.peers {
		for _, o := range p.offers {
			if o.judged == nil || *o.judged != *now {
				all = append(all, pending{p.name, o})
			}
		}
	}
	s.mu.Unlock()
	for _, o := range all {
		refused, version := o.err != nil, uint64(0)
		if o.judged == nil {
			if head, err := release.ParseHead(o.raw); err != nil {
				o.err = err
			} else {
				o.head = &head
			}
		}
		if o.head != nil {
			if err := s.learnFrom(*o.head); err != nil {
				return err
			}
			version, o.err = o.head.Version, s.judge(*o.head)
		}
		// An RSU that trusts no key has no quarrel with what its vehicles hold.
		if o.judged = now; o.err != nil && !errors.Is(o.err, errHeld) && (len(s.keys) > 0 || len(s.published) == 0) {
			s.refuse(o.from, version, o.err)
		} else if refused && o.err == nil {
			s.pardon(o.from, version)
		}
	}
	if len(all) > 0 && s.standing() != *now {
		return s.judgeOffers() // a key was retired, which may undo an earlier verdict
	}
	return nil
}

// learnFrom follows the key rotations in a trusted head. If the target's own
// signature has lapsed, it takes the head's.
func (s *Service) learnFrom(h release.Head) error {
	learned, untrusted := s.trust().Check(h)
	if untrusted != nil {
		return nil
	}
	if len(learned) > len(s.history.Rotations) {
		if err := s.remember(func(h *history) { h.Rotations = learned }); err != nil {
			return err
		}
		s.log.Info().Uint64("version", h.Version).Msg("the release key has been rotated")
	}
	if im := s.target; im != nil && im.ID == h.ID && !bytes.Equal(im.Raw, h.Raw) && s.distrust() != nil {
		im.Head = h
		return writeManifest(im.dir, im.Manifest)
	}
	return nil
}

// judge says why the node does not want an update.
func (s *Service) judge(h release.Head) error {
	_, published := s.published[h.ID]
	_, untrusted := s.trust().Check(h)
	switch im := s.target; {
	case published:
		return errHeld
	case untrusted != nil:
		return untrusted
	case !h.Fits(s.config.Hardware):
		return s.otherHardware(h)
	case slices.Contains(s.history.Withdrawn, h.ID):
		return errors.New("the update was withdrawn on this node")
	case h.Version == s.floor() && !s.installable(h) && s.rolledBack() != "":
		return errors.New("another update with that version was rolled back on this node; give each a version of its own")
	case h.Version == s.floor() && !s.installable(h):
		return errHeld
	case h.Version < s.floor():
		return fmt.Errorf("the update is older than the installed version, %d", s.floor())
	case im == nil || im.ID == h.ID || s.distrust() != nil:
	case h.Version < im.Version:
		return fmt.Errorf("the update is older than version %d, which this node has taken", im.Version)
	case h.Version == im.Version:
		return errors.New("this node has taken another update with that version; give each a version of its own")
	}
	return nil
}

// source is a peer that can supply the update that the node wants.
type source struct {
	name     string
	contacts int
	heardAt  time.Time
	spoiled  []int
	shares   bool
}

// choose returns the newest update that is wanted and on offer, and who has it,
// the last heard first.
func (s *Service) choose() (best *release.Head, sources []source) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range s.peers {
		if time.Now().After(p.forgivenAt) {
			p.spoiled = nil
		}
		if !p.present || len(p.spoiled) >= maxSpoiled {
			continue
		}
		for _, o := range p.offers {
			if _, published := s.published[o.id()]; o.judged == nil || o.err != nil || published || !s.lacks(o.head, p.spoiled) {
				continue
			}
			if best == nil || cmp.Or(cmp.Compare(o.head.Version, best.Version), cmp.Compare(o.head.ID, best.ID)) > 0 {
				best, sources = o.head, nil
			}
			if o.head.ID == best.ID {
				sources = append(sources, source{p.name, p.contacts, p.heardAt, slices.Clone(p.spoiled), p.shares})
			}
		}
	}
	slices.SortFunc(sources, func(a, b source) int { return cmp.Or(b.heardAt.Compare(a.heardAt), cmp.Compare(a.name, b.name)) })
	return best, sources
}

func (o *offer) id() string {
	if o.head == nil {
		return ""
	}
	return o.head.ID
}

// lacks reports whether the node needs any of an update but these fragments.
func (s *Service) lacks(h *release.Head, except []int) bool {
	im := s.target
	if im == nil || im.ID != h.ID {
		return true
	}
	left := im.left
	for _, i := range except {
		if i >= 0 && i < len(im.Fragments) && im.needs(i) {
			left--
		}
	}
	return left > 0
}

// blame refuses what a peer sent, and does not ask it for that fragment for a
// while. With -1 it is not asked for anything.
func (s *Service) blame(j *job, fragment int, err error) {
	s.refuse(j.source.name, j.head.Version, err)
	s.mu.Lock()
	defer s.mu.Unlock()
	p := s.peer(j.source.name)
	if p.spoiled, p.forgivenAt = append(p.spoiled, fragment), time.Now().Add(forgiveAfter); fragment < 0 {
		p.spoiled = slices.Repeat([]int{-1}, maxSpoiled)
	}
}
