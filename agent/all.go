package agent

import (
	"cmp"
	"context"
	"fmt"

	"github.com/bcdir/bcdir/agent/internal/objects/outbound"
)

// All is a Message's To for every peer that is connected. Send then sums their
// results up, and SendAll gives each apart.
const All = outbound.All

// Delivery is what became of a Message at one of several peers.
type Delivery struct {
	// Result is as from Send. Its To is always set, and its SentBytes has an equal share of what was broadcast.
	Result
	// Broadcast says that the peer was served by multicast, with at most its last symbols by unicast.
	Broadcast bool
	Err       error
}

// SendAll sends an object to the named peers, or with none to every peer that is
// connected. It ignores m.To. Those for whom that saves airtime share one broadcast.
//
// It returns at once. The channel gives each peer's Delivery as soon as that is known,
// and is then closed. Until then m.Body must not change, and ending ctx withdraws the
// object. A peer that loses its last connection is given up. m.Progress is told the
// mean over the peers, on a goroutine of the node's.
//
// The error is ErrUnknownPeer if a name is unknown, or if no peer is connected.
func (a *Agent) SendAll(ctx context.Context, m Message, to ...string) (<-chan Delivery, error) {
	fates, count, err := a.sender.SendAll(ctx, a.outbound(m), to)
	if err != nil {
		return nil, err
	}
	deliveries := make(chan Delivery, count)
	go func() {
		defer close(deliveries)
		for range count {
			fate := <-fates
			deliveries <- Delivery{Result(fate.Result), fate.Broadcast, fate.Err}
		}
	}()
	return deliveries, nil
}

// sendToAll has the longest delay, and an error unless every peer stored the object.
func (a *Agent) sendToAll(ctx context.Context, m Message) (Result, error) {
	deliveries, err := a.SendAll(ctx, m)
	if err != nil {
		return Result{}, err
	}
	sum, peers, failed := Result{To: All, OnTime: true, Name: m.Name}, 0, 0
	for d := range deliveries {
		if peers++; d.Err != nil {
			failed, err = failed+1, cmp.Or(err, d.Err)
		}
		sum.OnTime, sum.Unconfirmed = sum.OnTime && d.OnTime, sum.Unconfirmed || d.Unconfirmed
		sum.SHA256, sum.Scheme, sum.Action = cmp.Or(sum.SHA256, d.SHA256), d.Scheme, cmp.Or(sum.Action, d.Action)
		sum.Delay, sum.SentBytes, sum.RepairRounds = max(sum.Delay, d.Delay), sum.SentBytes+d.SentBytes, max(sum.RepairRounds, d.RepairRounds)
	}
	if sum.Delivered = failed == 0; !sum.Delivered {
		sum.Delay, err = 0, fmt.Errorf("%d of %d peers did not confirm the object; the first: %w", failed, peers, err)
	}
	return sum, err
}
