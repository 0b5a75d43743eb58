package agent

import (
	"context"

	"github.com/bcdir/bcdir/agent/internal/objects/inbound"
)

// Follower gets the objects whose topics match a filter, from every peer.
//
// It never holds up the node, a sender or another follower. Up to 1,024 objects wait for
// it, and 8 MiB for all followers together. Beyond that the one that is furthest behind
// loses its oldest, and its next Arrival says how many.
type Follower struct {
	follower *inbound.Follower
	closed   <-chan struct{}
}

// Follow starts a Follower, which gets what arrives from now until its Close. The filter is
// MQTT's: + stands for one level of a topic, and a last # for any number. The error is
// ErrInvalid for a bad filter, and ErrBusy if the node has 64 followers.
func (a *Agent) Follow(filter string) (*Follower, error) {
	if err := context.Cause(a.node.Tasks); err != nil {
		return nil, err
	}
	follower, err := a.topics.Follow(filter)
	if err != nil {
		return nil, err
	}
	return &Follower{follower, a.closed}, nil
}

// Receive waits for the next object. Followers share its Data, so none may change that.
// The error is ErrClosed after Close, and once the node has stopped and no object is left.
func (f *Follower) Receive(ctx context.Context) (Arrival, error) {
	arrival, err := f.follower.Receive(ctx, f.closed)
	return Arrival(arrival), err
}

// Close stops following, and drops the objects that wait. It is harmless to repeat.
func (f *Follower) Close() { f.follower.Close() }
