package agent

import (
	"cmp"
	"context"
	"net"

	"github.com/bcdir/bcdir/agent/internal/objects/outbound"
	"github.com/bcdir/bcdir/agent/internal/peers/discovery"
	"github.com/bcdir/bcdir/agent/internal/peers/peer"
)

// All is a Message's To for every peer that is connected. Send then sums their
// results up, and SendAll gives each apart.
const All = outbound.All

// Delivery is what became of a Message at one of several peers.
type Delivery struct {
	// Result is as from Send. Its To is always set, and its SentBytes has an equal share of what was broadcast.
	Result
	// Broadcast says that the peer took the object from multicast, though some of it may have gone by unicast.
	Broadcast bool
	Err       error
}

// SendAll sends an object to the named peers, or with none to every peer that is
// connected. It ignores m.To. Those for whom that saves airtime share one broadcast.
//
// It returns at once. The channel gives each peer's Delivery as soon as that is known,
// and is then closed. Until then m.Body must not change, and ending ctx withdraws the
// object. A peer that loses its last connection is given up. m.Progress is told the
// mean over the peers, on a goroutine of the node's. An object that is Latest or Ordered
// goes to each peer apart, at that peer's pace, and reports no progress.
//
// The error is ErrUnknownPeer if a name is unknown, or if no peer is connected.
func (a *Agent) SendAll(ctx context.Context, m Message, to ...string) (<-chan Delivery, error) {
	object, send := a.outbound(m), a.sender.SendAll
	if object.Numbered() {
		send = a.sender.SendEach
	}
	fates, count, err := send(ctx, object, to)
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

// Audience returns those of the named peers, or with none of all that are connected, to which
// SendAll would broadcast a large object now. It is empty if unicast would take less air.
func (a *Agent) Audience(to ...string) []string { return a.sender.Audience(to) }

// startMulticast lets the node broadcast, and passes on what an emulated link's socket hears.
func (a *Agent) startMulticast() {
	socket := a.config.Multicast
	if socket == nil && a.config.Interface == "" {
		return
	}
	address := net.UDPAddrFromAddrPort(discovery.Group)
	if socket == nil {
		address.Zone = a.config.Interface
	}
	a.sender.Group = peer.NewGroup(&a.node, address, a.config.Rate)
	if socket == nil {
		return
	}
	context.AfterFunc(a.node.Tasks, func() { _ = socket.Close() }) // which ends the reading
	a.node.Tasks.Go(func() {
		for packet := make([]byte, discovery.MaxPacket); ; {
			n, from, err := socket.ReadFrom(packet)
			if err != nil {
				return
			}
			if udp, ok := from.(*net.UDPAddr); ok && a.sender.Roamer != nil {
				a.sender.Roamer.Hear(udp.AddrPort(), packet[:n])
			} else {
				a.node.Overheard.Hear(a.node.Tasks.Now(), packet[:n])
			}
		}
	})
}

// sendToAll has the longest delay, and an error unless every peer stored the object.
func (a *Agent) sendToAll(ctx context.Context, m Message) (Result, error) {
	deliveries, err := a.SendAll(ctx, m)
	if err != nil {
		return Result{}, err
	}
	var all []outbound.Delivery
	for d := range deliveries {
		all = append(all, outbound.Delivery{Result: outbound.Result(d.Result), Err: d.Err})
	}
	sum, err := outbound.Sum(cmp.Or(m.Name, m.Topic), all)
	return Result(sum), err
}
