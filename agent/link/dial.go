package link

import (
	"context"
	"crypto/ed25519"
	"errors"
	"net"
	"sync/atomic"

	"github.com/quic-go/quic-go"
)

// Route is what a dialler tells its peer of a connection.
type Route struct {
	// Number tells the dialler's paths to that peer apart.
	Number uint8
	// Metered says that its bytes cost money, so it is kept alive sparingly. Bulk says that
	// it may carry objects without a deadline all the same.
	Metered, Bulk bool
}

const flagMetered, flagBulk = 1, 2

func (r Route) flags() (flags byte) {
	if r.Metered {
		flags |= flagMetered
	}
	if r.Bulk {
		flags |= flagBulk
	}
	return flags
}

// Dialling is how to make one connection. Only Address is required.
type Dialling struct {
	Address net.Addr
	// Key is the one that the node there must prove. If nil, it must satisfy Config.Accept.
	Key   ed25519.PublicKey
	Route Route
	// Socket is one for this connection alone, and is closed with it. If the route is
	// metered too, it is not the radio's, and no airtime limit applies.
	Socket net.PacketConn
	// Count is told the IP bytes of each packet, in either direction. It must not block.
	Count func(bytes int)

	// Old is a connection on the same path that has fallen silent. Usually that is an
	// outage, and the old one is worth more than a new one for what it has learned. So once
	// the node answers, the old one is tried first, before the node has seen enough of the
	// handshake to replace it. Wanted is asked at the same point.
	Old    *Conn
	Wanted func(Identity) bool
}

// ErrNeedless says that no connection was made, because the old one works again or it was not wanted.
var ErrNeedless = errors.New("another connection serves")

// Dial makes one attempt to connect to the node at address, which must prove
// key, or if that is nil satisfy Config.Accept. That node checks this one's key a moment later, so a Conn may still end
// with ErrKey.
func (e *Endpoint) Dial(ctx context.Context, address net.Addr, key ed25519.PublicKey) (*Conn, error) {
	return e.DialWith(ctx, Dialling{Address: address, Key: key})
}

// accounts is what a connection's packets are charged to.
type accounts struct {
	airtime      *limiter
	firstAddress net.Addr // the peer's, during the handshake
	count        func(bytes int)
}

type accountsKey struct{}

// DialWith is Dial with more choices.
func (e *Endpoint) DialWith(ctx context.Context, d Dialling) (*Conn, error) {
	var needless atomic.Bool
	accept := func(id Identity) bool {
		if d.Key == nil && !e.config.Accept(id) || d.Key != nil && !id.Key.Equal(d.Key) {
			return false
		}
		needless.Store(d.Old != nil && id.Key.Equal(d.Old.Peer().Key) && d.Old.answers(ctx) || d.Wanted != nil && !d.Wanted(id))
		return !needless.Load()
	}
	charged, transport, release := accounts{&e.airtime, d.Address, d.Count}, e.binding.Load().transport, func() {}
	if d.Socket != nil {
		if d.Route.Metered {
			charged.airtime = &limiter{rate: e.airtime.rate}
		}
		own := binding{socket: d.Socket, transport: &quic.Transport{Conn: e.limit(d.Socket, charged.airtime)}}
		transport, release = own.transport, func() { _ = own.close() } // it is of no more use either way
	}
	e.zones.refresh(d.Address)
	conn, err := transport.Dial(context.WithValue(ctx, accountsKey{}, charged), d.Address, e.tlsConfig(d.Route, accept), e.quic)
	if err != nil {
		if release(); needless.Load() {
			return nil, ErrNeedless
		}
		return nil, explain(err)
	}
	context.AfterFunc(conn.Context(), release)
	return e.adopt(conn, true, d.Route), nil
}
