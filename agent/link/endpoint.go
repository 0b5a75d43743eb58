package link

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/bcdir/bcdir/internal/variant"
	"github.com/bcdir/bcdir/radio"
)

const (
	// ipOverhead is the IPv6 and UDP headers.
	ipOverhead = 48
	// handshakeTimeout is short so that a dialler starts afresh, and does not
	// sit in QUIC's growing back-off when the peer comes into range.
	handshakeTimeout = 1500 * time.Millisecond
	// maxHandshakes bounds the handshakes that strangers can have under way.
	maxHandshakes = 128
	maxStreams    = 64
)

// Config describes an Endpoint. Key and Accept are required.
type Config struct {
	Key ed25519.PrivateKey
	// Accept reports whether a node may connect. It is asked during the
	// handshake, before the node has proved its key.
	Accept func(Identity) bool
	// Credential is shown to peers beside the key. It may be nil.
	Credential []byte
	// Run, if not zero, is a random number for this run of the node. It tells peers that
	// the node takes all connections from one of their runs as paths of one peer.
	Run uint64
	// Features are six bits that are shown beside Run, for what the node takes beyond the base protocol.
	Features uint8
	// MTU is the link's IP MTU. If zero, packets start at 1280 bytes, and grow
	// where the socket lets the path's MTU be discovered. Either way they shrink
	// if the path stops carrying them.
	MTU int
	// Rate is the radio's rate in bit/s, at which a connection starts; 12 Mbit/s if zero.
	Rate int64
	// Radio, if set, tells what packets take on the air, for LimitAirtime.
	Radio radio.Radio
	// IdleTimeout is the silence that ends a connection; 30 s if zero.
	IdleTimeout time.Duration
	// QlogDir, if set, gets qlog files of the connections: the newest 8, of up to 8 MiB each.
	QlogDir string
}

// Endpoint both dials and accepts connections on one socket.
type Endpoint struct {
	config     Config
	variant    variant.Variant
	binding    atomic.Pointer[binding]
	resetKey   quic.StatelessResetKey
	shown      atomic.Pointer[shown]
	quic       *quic.Config
	handshakes atomic.Int32
	stalls     atomic.Int32
	airtime    limiter
	background addressSet
	zones      zones
	qlogs      qlogFolder
}

// shown is an Endpoint's credential, and its certificate with that.
type shown struct {
	credential  []byte
	certificate *tls.Certificate
}

// binding is an Endpoint's socket.
type binding struct {
	socket    net.PacketConn
	transport *quic.Transport
	listener  *quic.Listener
}

func (b *binding) close() error { return errors.Join(b.transport.Close(), b.socket.Close()) }

// Listen starts an Endpoint, which takes over socket.
func Listen(socket net.PacketConn, config Config) (*Endpoint, error) {
	if len(config.Key) != ed25519.PrivateKeySize || config.Accept == nil {
		return nil, errors.New("link needs an Ed25519 key and an Accept function")
	}
	config.Rate = cmp.Or(config.Rate, 12_000_000)
	// A reset key that outlives a restart lets the node tell its peers at once
	// that their old connections are gone.
	resetKey, err := hkdf.Key(sha256.New, config.Key.Seed(), nil, "bcdir stateless reset", len(quic.StatelessResetKey{}))
	if err != nil {
		return nil, fmt.Errorf("deriving the reset key: %w", err)
	}
	e := &Endpoint{config: config, variant: variant.Of(socket), resetKey: quic.StatelessResetKey(resetKey), zones: zones{epoch: time.Now()}, qlogs: qlogFolder{dir: config.QlogDir}}
	if err := e.SetCredential(config.Credential); err != nil {
		return nil, err
	}
	e.airtime.rate, e.airtime.radio, e.background.addresses = float64(config.Rate), config.Radio, map[netip.AddrPort]bool{}
	e.quic = &quic.Config{
		HandshakeIdleTimeout:       handshakeTimeout,
		MaxIdleTimeout:             cmp.Or(config.IdleTimeout, 30*time.Second),
		InitialPacketSize:          basePacket,
		DisablePathMTUDiscovery:    config.MTU != 0,
		EnableDatagrams:            true,
		MaxIncomingStreams:         maxStreams,
		MaxIncomingUniStreams:      -1,
		InitialStreamReceiveWindow: 1<<20 + 4096,
		MaxStreamReceiveWindow:     1<<20 + 4096,

		InitialConnectionReceiveWindow: 2 << 20,
		MaxConnectionReceiveWindow:     2 << 20,
		Tracer:                         e.trace,
	}
	if err := e.Rebind(socket); err != nil {
		return nil, err
	}
	return e, nil
}

// Rebind moves the endpoint to another socket. It closes the old one, which ends
// every connection. It must not run beside Close.
func (e *Endpoint) Rebind(socket net.PacketConn) (err error) {
	b := &binding{socket: socket, transport: &quic.Transport{
		Conn:                e.limit(socket, &e.airtime),
		StatelessResetKey:   &e.resetKey,
		ConnContext:         e.admit,
		VerifySourceAddress: func(net.Addr) bool { return e.handshakes.Load() > maxHandshakes/2 },
	}}
	if b.listener, err = b.transport.Listen(e.tlsConfig(Route{}, e.config.Accept), e.quic); err != nil {
		return fmt.Errorf("listening on %s: %w", socket.LocalAddr(), err)
	}
	if old := e.binding.Swap(b); old != nil {
		_ = old.close() // it is of no more use either way
	}
	return nil
}

// limit puts a socket under an airtime limit.
func (e *Endpoint) limit(socket net.PacketConn, limit *limiter) net.PacketConn {
	if udp, ok := socket.(*net.UDPConn); ok {
		return udpSocket{udp, limit, &e.background, &e.zones}
	}
	return otherSocket{socket, limit}
}

// handshakeDone is the context key of the function that ends a handshake's count.
type handshakeDone struct{}

// admit counts a handshake until it fails or Accept takes its connection.
func (e *Endpoint) admit(ctx context.Context, client *quic.ClientInfo) (context.Context, error) {
	if e.handshakes.Add(1) > maxHandshakes {
		e.handshakes.Add(-1)
		return nil, errors.New("too many handshakes")
	}
	stop := context.AfterFunc(ctx, func() { e.handshakes.Add(-1) })
	ctx = context.WithValue(ctx, accountsKey{}, accounts{airtime: &e.airtime, firstAddress: client.RemoteAddr})
	return context.WithValue(ctx, handshakeDone{}, stop), nil
}

// Addr is the socket's address.
func (e *Endpoint) Addr() net.Addr { return e.binding.Load().socket.LocalAddr() }

// SetCredential replaces Config.Credential for later handshakes.
func (e *Endpoint) SetCredential(credential []byte) error {
	cert, err := certificate(e.config.Key, Identity{Credential: credential, Run: e.config.Run, Features: e.config.Features})
	if err == nil {
		e.shown.Store(&shown{credential, cert})
	}
	return err
}

// WriteTo sends a packet that is not QUIC from the endpoint's address, within its airtime limit.
func (e *Endpoint) WriteTo(packet []byte, to net.Addr) error {
	e.airtime.reserve(len(packet))
	_, err := e.binding.Load().transport.WriteTo(packet, to)
	return err
}

// Accept returns the next connection from a node whose key was accepted.
func (e *Endpoint) Accept(ctx context.Context) (*Conn, error) {
	b := e.binding.Load()
	conn, err := b.listener.Accept(ctx)
	for ; err != nil && b != e.binding.Load(); conn, err = b.listener.Accept(ctx) {
		b = e.binding.Load()
	}
	if err != nil {
		return nil, fmt.Errorf("accepting on %s: %w", e.Addr(), err)
	}
	if stop, ok := conn.Context().Value(handshakeDone{}).(func() bool); ok && stop() {
		e.handshakes.Add(-1)
	}
	return e.adopt(conn, false, identityOf(conn.ConnectionState().TLS).Route), nil
}

// Close ends every connection without telling its peer, and closes the socket.
func (e *Endpoint) Close() error {
	e.airtime.close()
	return e.binding.Load().close()
}
