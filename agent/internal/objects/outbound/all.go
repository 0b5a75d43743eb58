package outbound

import (
	"context"
	"fmt"

	"github.com/bcdir/bcdir/agent/internal/edges/fault"
	"github.com/bcdir/bcdir/agent/internal/peers/peer"
)

// All is a Message's To for every peer that is connected.
const All = "@all"

// Delivery is agent.Delivery.
type Delivery struct {
	Result
	Broadcast bool
	Err       error
}

// SendAll is agent.Agent.SendAll. The channel gets count deliveries.
func (s *Sender) SendAll(ctx context.Context, m Message, to []string) (_ <-chan Delivery, count int, err error) {
	m.Progress = nil
	if _, err := s.newTransfer(m); err != nil {
		return nil, 0, err
	}
	peers, err := s.recipients(to)
	if err != nil {
		return nil, 0, err
	}
	deliveries := make(chan Delivery, len(peers))
	for _, p := range peers {
		s.Tasks.Go(func() {
			m := m
			m.To = p.Name
			result, err := s.Send(ctx, m)
			result.To = p.Name
			deliveries <- Delivery{Result: result, Err: err}
		})
	}
	return deliveries, len(peers), nil
}

// recipients returns the named peers, each once, or with no names those that are connected.
func (s *Sender) recipients(names []string) (peers []*peer.Peer, err error) {
	wanted := map[string]bool{}
	for _, name := range names {
		if wanted[name] = true; s.Roster.Named(name) == nil {
			return nil, fmt.Errorf("%w %q", fault.ErrUnknownPeer, name)
		}
	}
	for _, m := range s.Roster.All() {
		if wanted[m.Name] || len(names) == 0 && m.Connected() {
			peers = append(peers, m.Peer)
		}
	}
	if len(peers) == 0 {
		return nil, fmt.Errorf("%w %q: no peer is connected", fault.ErrUnknownPeer, All)
	}
	return peers, nil
}
