package contender

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"strconv"
	"sync"

	"github.com/bcdir/bcdir/agent"
)

// shipping is the real agent, with this scheme.
type shipping struct {
	scheme  string
	changes []change
	authors bool // their controller stands in for BBRv2
}

func (s shipping) start(conn net.PacketConn, number int, o Options, peers []agent.Peer) (*agent.Agent, error) {
	config := agent.Config{
		Key: keyOf(number), Peers: peers, Limits: agent.Limits{Peers: len(peers)}, Scheme: s.scheme,
		MTU: mtu, Rate: o.Rate, Radio: o.Radio, StateDir: o.StateDir, Inbox: o.Inbox, Seed: o.Seed<<20 + uint64(number+2),
	}
	s.vary(&config, conn)
	return agent.Start(config)
}

func (s shipping) listen(conn net.PacketConn, senders int, o Options, deliver func([]byte)) (io.Closer, error) {
	peers := make([]agent.Peer, senders)
	for i := range peers {
		peers[i] = agent.Peer{Name: strconv.Itoa(i), Key: publicKeyOf(i)}
	}
	a, err := s.start(conn, receiverNumber, o, peers)
	if err != nil {
		return nil, err
	}
	n := &node{stop: a.Close}
	n.workers.Go(func() {
		for {
			arrival, err := a.Receive(context.Background())
			if err != nil {
				return
			}
			if arrival.Path != "" {
				arrival.Data, _ = os.ReadFile(arrival.Path) // what cannot be read is judged corrupt
			}
			deliver(arrival.Data)
		}
	})
	return n, nil
}

func (s shipping) dial(conn net.PacketConn, to net.Addr, sender int, o Options) (carrier, error) {
	receiver := agent.Peer{Name: "receiver", Key: publicKeyOf(receiverNumber), Address: to.String()}
	if o.Second != nil {
		receiver.Paths = []agent.Path{{Address: o.Second.String(), Metered: o.Metered}}
	}
	a, err := s.start(conn, sender, o, []agent.Peer{receiver})
	if err == nil && o.Policy != nil {
		if err := a.ImportPolicy(o.Policy); err != nil {
			return nil, errors.Join(err, a.Close())
		}
	}
	return agentSender{a}, err
}

type agentSender struct{ *agent.Agent }

func (a agentSender) carry(ctx context.Context, object []byte, m Message) (Result, error) {
	sent, err := a.Send(ctx, agent.Message{
		To: "receiver", Name: "object", Body: bytes.NewReader(object), Deadline: m.Deadline, DeliverLate: m.DeliverLate,
	})
	result := Result{Rounds: sent.RepairRounds, Sent: sent.SentBytes, Shed: errors.Is(err, agent.ErrShed), Busy: errors.Is(err, agent.ErrBusy)}
	if ctx.Err() != nil || errors.Is(err, agent.ErrDeadline) || errors.Is(err, agent.ErrClosed) || result.Busy {
		err = nil
	}
	return result, err
}

// node is an endpoint and the goroutines that end when it stops.
type node struct {
	stop    func() error
	workers sync.WaitGroup
}

func (n *node) Close() error {
	defer n.workers.Wait()
	return n.stop()
}
