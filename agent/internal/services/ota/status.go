package ota

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
	"github.com/bcdir/bcdir/agent/internal/syntax/pubkey"
)

// The values of Report.State.
const (
	stateIdle       = "idle"
	stateFetching   = "fetching"
	stateNoSpace    = "no_space"
	stateVerifying  = "verifying"
	stateStaged     = "staged"
	stateInstalling = "installing"
	stateReboot     = "needs_reboot"
	stateInstalled  = "installed"
	stateFailed     = "failed"
	stateBlocked    = "blocked"
)

const maxRefusals = 16

// Report is how far a node has got with its latest update.
type Report struct {
	State            string `json:"state"`
	Version          uint64 `json:"version"`
	BytesDone        int64  `json:"bytes_done"`
	BytesTotal       int64  `json:"bytes_total"`
	InstalledVersion uint64 `json:"installed_version"`
	Hardware         string `json:"hardware,omitempty"`
	Error            string `json:"error,omitempty"`
	// Refused is the latest refusal, in words.
	Refused string `json:"refused,omitempty"`
}

// Unit is a node's report, and what it does not tell its peers.
type Unit struct {
	Report
	ID     string `json:"id,omitempty"`
	Path   string `json:"path,omitempty"`
	Source string `json:"source,omitempty"`
	// Held is "metered" while the update stands still, and only metered paths to its source answer.
	Held string `json:"held,omitempty"`
}

// Status is all that a node knows of updates.
type Status struct {
	Unit
	Refusals []Refusal    `json:"refusals"`
	Offers   []Offer      `json:"offers"`
	Peers    []PeerReport `json:"peers"`
}

// Refusal is something that a peer offered or sent, and why it was not taken.
type Refusal struct {
	Peer    string `json:"peer"`
	Version uint64 `json:"version"` // zero if unknown
	Reason  string `json:"reason"`
}

// Offer is an update that a node serves.
type Offer struct {
	ID       string   `json:"id"`
	Version  uint64   `json:"version"`
	Bytes    int64    `json:"bytes"`
	Hardware []string `json:"hardware"`
	Key      string   `json:"key"`
	// Fetched says that the node fetched it for itself, and it was not published here.
	Fetched bool `json:"fetched,omitempty"`
}

// PeerReport is the last that a peer said of itself.
type PeerReport struct {
	Name      string  `json:"name"`
	Connected bool    `json:"connected"`
	AgeS      float64 `json:"age_s"`
	Report
}

// Describe returns a head as the commands print it.
func Describe(h release.Head) Offer {
	o := Offer{ID: h.ID, Version: h.Version, Bytes: h.Size, Hardware: append([]string{}, h.Hardware...)}
	if h.Key != nil { // a withdrawn update may have lost its manifest
		o.Key = pubkey.Format(h.Key)
	}
	return o
}

// Status never waits for the disk or an installer.
func (s *Service) Status() Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	status := Status{Unit: s.unit, Refusals: append([]Refusal{}, s.refusals...), Offers: []Offer{}, Peers: []PeerReport{}}
	for _, h := range s.holdings() {
		o := Describe(h.Head)
		o.Fetched = !s.serves(h.ID)
		status.Offers = append(status.Offers, o)
	}
	for _, p := range s.peers {
		if p.report != nil {
			status.Peers = append(status.Peers, PeerReport{p.name, p.present, time.Since(p.heardAt).Round(time.Millisecond).Seconds(), *p.report})
		}
	}
	slices.SortFunc(status.Peers, func(a, b PeerReport) int { return cmp.Compare(a.Name, b.Name) })
	return status
}

// announce shows run's state to Status and to the peers.
func (s *Service) announce() {
	u, shared := s.describeOwn()
	if s.awaitsFreePath() {
		u.Held = "metered"
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.job != nil {
		u.Source = s.job.source.name
	}
	if n := len(s.refusals); n > 0 {
		u.Refused = s.refusals[n-1].String()
	}
	s.unit, s.shared, s.trusting, s.warning = u, shared, len(s.keys) > 0, s.warn(u.Report)
	s.review()
}

func (s *Service) describeOwn() (u Unit, shared []holding) {
	o, im := s.history.Outcome, s.target
	u.Report = Report{State: cmp.Or(o.State, stateIdle), Version: o.Version, BytesDone: o.Size, BytesTotal: o.Size, Error: o.Error}
	if u.ID = o.ID; o.State == stateStaged || o.Version < s.running { // it is past, unless it is the target
		u = Unit{Report: Report{State: stateIdle}}
	}
	if s.installed != nil && s.installed.Version <= s.installedVersion() {
		shared = append(shared, holding{*s.installed, s.fetchedDir(s.installed.ID)})
	}
	if im != nil {
		u = Unit{Report: Report{State: stateFetching, Version: im.Version, BytesDone: im.bytesDone(), BytesTotal: im.Size}, ID: im.ID}
		if im.staged {
			u.State, u.Path = stateStaged, im.path()
		}
		if o.ID == im.ID && (im.staged || o.State == stateFailed) {
			u.State, u.Error = o.State, o.Error
		}
		if err := s.distrust(); err != nil {
			u.State, u.Error, u.Path = stateBlocked, err.Error(), ""
		} else if im.staged && u.State != stateFailed && im.ID != s.rolledBack() {
			shared = append(shared, holding{im.Head, im.dir})
		}
	}
	if u.State = cmp.Or(s.activity, u.State); s.fault != nil {
		if u.State, u.Error = stateBlocked, printable(s.fault.Error(), maxText); lacksSpace(s.fault) {
			u.State = stateNoSpace
		}
	}
	if s.installing {
		u.State = stateInstalling
	}
	u.InstalledVersion, u.Hardware = s.installedVersion(), s.config.Hardware
	return u, shared
}

func (r Refusal) String() string {
	if r.Version == 0 {
		return fmt.Sprintf("from %s: %s", r.Peer, r.Reason)
	}
	return fmt.Sprintf("version %d from %s: %s", r.Version, r.Peer, r.Reason)
}

// refuse lists and logs a refusal, unless it is listed already.
func (s *Service) refuse(from string, version uint64, reason error) {
	r := Refusal{from, version, printable(reason.Error(), maxText)}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !slices.Contains(s.refusals, r) {
		s.refusals = append(s.refusals[max(0, len(s.refusals)+1-maxRefusals):], r)
		s.noisy.Warn().Str("peer", from).Uint64("version", version).Str("reason", r.Reason).Msg("refused an update")
	}
}

// pardon drops the refusals of an offer that has become acceptable.
func (s *Service) pardon(from string, version uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.refusals = slices.DeleteFunc(s.refusals, func(r Refusal) bool { return r.Peer == from && r.Version == version })
}
