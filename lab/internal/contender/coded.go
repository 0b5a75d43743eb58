package contender

import (
	"context"
	"io"
	"net"

	"github.com/bcdir/bcdir/agent/link"
	"github.com/bcdir/bcdir/lab/internal/rival"
)

var flecFamily = family{
	name: "flec", label: "flec (re-implemented)",
	knobs: []knob{{name: "gain", high: 100, tries: []float64{1, 0, 1.5, 2, 3, 4, 6}}},
	build: func(v []float64) Contender {
		return Contender{Drops: true, transport: coded{func() rival.Strategy { return rival.FlEC{Gain: v[0]} }}}
	},
}

var hairpinFamily = family{
	name: "hairpin", label: "hairpin (re-implemented)",
	knobs: []knob{
		{name: "block", low: 1, high: 128, whole: true, tries: []float64{128, 36, 18, 8}},
		{name: "lambda", low: 1e-12, high: 10, tries: []float64{1e-4, 1e-8, 1e-2, 1e-1}},
		{name: "reserve", high: 15, tries: []float64{1, 0, 2, 3}},
	},
	build: func(v []float64) Contender {
		strategy := func() rival.Strategy { return &rival.Hairpin{Block: int(v[0]), Lambda: v[1], Reserve: v[2]} }
		return Contender{UsesDeadline: true, Drops: true, transport: coded{strategy}}
	},
}

// coded is a re-implemented rival, on the agent's own link.
type coded struct{ strategy func() rival.Strategy }

func endpoint(conn net.PacketConn, number int, o Options) (*link.Endpoint, error) {
	return link.Listen(conn, link.Config{Key: keyOf(number), Accept: func(link.Identity) bool { return true }, MTU: mtu, Rate: o.Rate})
}

func (coded) listen(conn net.PacketConn, _ int, o Options, deliver func([]byte)) (io.Closer, error) {
	e, err := endpoint(conn, receiverNumber, o)
	if err != nil {
		return nil, err
	}
	n := &node{stop: e.Close}
	n.workers.Go(func() {
		for {
			c, err := e.Accept(context.Background())
			if err != nil {
				return
			}
			n.workers.Go(func() { rival.Receive(c, deliver) })
		}
	})
	return n, nil
}

func (c coded) dial(conn net.PacketConn, to net.Addr, sender int, o Options) (carrier, error) {
	return c.dialWith(link.Radio, conn, to, sender, o)
}

func (c coded) dialWith(controller link.Controller, conn net.PacketConn, to net.Addr, sender int, o Options) (carrier, error) {
	e, err := endpoint(conn, sender, o)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	s := codedSender{rival.NewSender(c.strategy()), &node{stop: func() error {
		cancel()
		return e.Close()
	}}}
	key := publicKeyOf(receiverNumber)
	dial := func() (*link.Conn, error) {
		conn, err := e.Dial(ctx, to, key)
		if err == nil {
			conn.Use(controller)
		}
		return conn, err
	}
	s.workers.Go(func() { s.Run(ctx, dial) })
	return s, nil
}

type codedSender struct {
	*rival.Sender
	*node
}

func (s codedSender) carry(ctx context.Context, object []byte, m Message) (Result, error) {
	if m.Deadline > 0 && !m.DeliverLate {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, m.Deadline)
		defer cancel()
	}
	return Result{Rounds: s.Send(ctx, object, m.Deadline)}, nil
}
