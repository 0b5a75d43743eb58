package ota

import (
	"bytes"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
)

const (
	maxPeers = 1024
	// progressInterval spaces reports in which only the byte count or the latest refusal has changed.
	progressInterval = 5 * time.Second
	// offerGap spaces new offers out. Each draws a few small objects both ways, and from a crowd at once those would fill the radio's queue.
	offerGap = 30 * time.Millisecond
	// offerLife is how long a peer's offers outlast its connection.
	offerLife = 10 * time.Second
)

// peer is what the service knows of another node. Service.mu guards it.
type peer struct {
	name    string
	seenAt  time.Time
	present bool // connected, when last looked at
	// contacts counts connections, so that work begun on an earlier one can be told.
	contacts int

	report  *Report
	heardAt time.Time
	offers  []*offer

	told     news
	toldAt   time.Time
	stopNews context.CancelFunc // set while news is on its way

	order *order
	// shares is from its news. Until expectedUntil it is likely to ask for fragments, as it has just heard of them.
	shares        bool
	expectedUntil time.Time
	awaited       bool // that time has been put off once, for its manifest
	// spoiled holds the fragments that came corrupt from it, until forgivenAt.
	spoiled    []int
	forgivenAt time.Time
}

// offer is the head of a manifest that a peer has. Only run touches it.
type offer struct {
	raw    []byte
	head   *release.Head // nil until parsed, and if that failed
	err    error
	judged *standing // what the verdict in err was based on
}

// peer finds or adds a peer. A full table loses the one that was seen longest ago.
func (s *Service) peer(name string) *peer {
	p := s.peers[name]
	if p == nil {
		if len(s.peers) == maxPeers {
			for _, other := range s.peers {
				if p == nil || other.seenAt.Before(p.seenAt) {
					p = other
				}
			}
			p.hangUp()
			delete(s.peers, p.name)
		}
		p = &peer{name: name}
		s.peers[name] = p
	}
	p.seenAt, p.present = time.Now(), true
	return p
}

// hangUp withdraws all that is on its way to the peer.
func (p *peer) hangUp() {
	if p.stopNews != nil {
		p.stopNews()
	}
	p.cancelOrder()
	p.told, p.stopNews = news{}, nil
}

func (s *Service) onConnect(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := s.peer(name)
	// News that is on its way is left to arrive, or it could land after newer news and undo that.
	p.cancelOrder()
	p.told = news{}
	p.contacts++
	s.tell(p)
	task.Notify(s.wake)
}

func (s *Service) onNews(a agent.Arrival) error {
	n, err := parseNews(a.Data)
	if err != nil {
		s.refuse(a.From, 0, err)
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	p := s.peer(a.From)
	offers := make([]*offer, len(n.Offers))
	for i, raw := range n.Offers {
		if known := slices.IndexFunc(p.offers, func(o *offer) bool { return bytes.Equal(o.raw, raw) }); known >= 0 {
			offers[i] = p.offers[known]
		} else {
			offers[i] = &offer{raw: raw}
			task.Notify(s.wake)
		}
	}
	if strings.Contains(n.Report.Refused, corruptWords) && (p.report == nil || p.report.Refused != n.Report.Refused) {
		s.doubt(n.Report.Version)
	}
	p.report, p.heardAt, p.offers, p.shares = &n.Report, time.Now(), offers, n.Shares
	return nil
}

// review notes which peers have gone, and tells the others any news. The caller holds mu.
func (s *Service) review() {
	for _, p := range s.peers {
		if p.present && time.Since(p.seenAt) >= idleTick {
			if status, _ := s.node.PeerStatus(p.name); status.Connected {
				p.seenAt = time.Now()
			} else {
				p.present = false
				p.hangUp()
			}
		}
		if p.present {
			s.tell(p)
		} else if time.Since(p.seenAt) > offerLife {
			p.offers = nil
		}
	}
}

// tell sends the peer the news, if it lacks any. A node that takes no part in
// updates sends nothing. The caller holds mu.
func (s *Service) tell(p *peer) {
	if !s.started || p.stopNews != nil {
		return
	}
	n := news{Report: s.unit.Report}
	for _, h := range s.holdings() {
		n.Offers, n.Shares = append(n.Offers, h.Raw), true
	}
	known := p.told.Report
	if time.Since(p.toldAt) < progressInterval {
		known.BytesDone, known.Refused = n.Report.BytesDone, n.Report.Refused
	}
	idle := !s.trusting && n.Offers == nil && n.Report.Refused == "" && p.told.Report.State == ""
	if idle || known == n.Report && slices.EqualFunc(n.Offers, p.told.Offers, bytes.Equal) {
		return
	}
	var wait time.Duration
	if len(n.Offers) > 0 && !slices.EqualFunc(n.Offers, p.told.Offers, bytes.Equal) {
		wait = max(time.Until(s.sharing.offerAt), 0)
		s.sharing.offerAt = time.Now().Add(wait + offerGap)
		p.expectedUntil, p.awaited = time.Now().Add(wait+gatherTime), false
	}
	ctx, cancel := context.WithCancel(s.ctx)
	p.stopNews = cancel
	contacts := p.contacts
	s.spawn(func() {
		defer cancel()
		if wait > 0 {
			_ = task.Pause(ctx, wait) // the send sees ctx end
		}
		err := sendJSON(ctx, s.node, p.name, kindNews, n)
		s.mu.Lock()
		defer s.mu.Unlock()
		if ctx.Err() != nil {
			return
		}
		if err != nil { // it would refuse the same news again
			s.log.Debug().Str("peer", p.name).Err(err).Msg("cannot tell a peer about updates")
		}
		if p.stopNews = nil; p.contacts == contacts { // otherwise it may have gone to the peer's last run
			p.told, p.toldAt = n, time.Now()
		}
		s.tell(p)
	})
}
