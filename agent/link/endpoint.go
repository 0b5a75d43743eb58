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
	// MTU is the link's IP MTU. If zero, packets start at 1280 bytes, and grow
	// where the socket lets the path's MTU be discovered. Either way they shrink
	// if the path stops carrying them.
	MTU int
	// Rate is the radio's rate in bit/s, at which a connection starts; 12 Mbit/s if zero.
	Rate int64
	// IdleTimeout is the silence that ends a connection; 30 s if zero.
	IdleTimeout time.Duration
	// QlogDir, if set, gets qlog files of the connections: the newest 8, of up to 8 MiB each.
	QlogDir string
}

// Endpoint both dials and accepts connections on one socket.
type Endpoint struct {
	config     Config
	binding    atomic.Pointer[binding]
	resetKey   quic.StatelessResetKey
	cert       atomic.Pointer[tls.Certificate]
	quic       *quic.Config
	handshakes atomic.Int32
	airtime    airtime
	background addressSet
	zones      zones
	qlogs      qlogFolder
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
	e := &Endpoint{config: config, resetKey: quic.StatelessResetKey(resetKey), zones: zones{epoch: time.Now()}, qlogs: qlogFolder{dir: config.QlogDir}}
	if err := e.SetCredential(config.Credential); err != nil {
		return nil, err
	}
	e.airtime.rate, e.background.addresses = float64(config.Rate), map[netip.AddrPort]bool{}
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
	var limited net.PacketConn = otherSocket{socket, &e.airtime}
	if udp, ok := socket.(*net.UDPConn); ok {
		limited = udpSocket{udp, &e.airtime, &e.background, &e.zones}
	}
	b := &binding{socket: socket, transport: &quic.Transport{
		Conn:                limited,
		StatelessResetKey:   &e.resetKey,
		ConnContext:         e.admit,
		VerifySourceAddress: func(net.Addr) bool { return e.handshakes.Load() > maxHandshakes/2 },
	}}
	if b.listener, err = b.transport.Listen(tlsConfig(&e.cert, e.config.Accept), e.quic); err != nil {
		return fmt.Errorf("listening on %s: %w", socket.LocalAddr(), err)
	}
	if old := e.binding.Swap(b); old != nil {
		_ = old.close() // it is of no more use either way
	}
	return nil
}

// handshakeDone is the context key of the function that ends a handshake's count.
type handshakeDone struct{}

// admit counts a handshake until it fails or Accept takes its connection.
func (e *Endpoint) admit(ctx context.Context, _ *quic.ClientInfo) (context.Context, error) {
	if e.handshakes.Add(1) > maxHandshakes {
		e.handshakes.Add(-1)
		return nil, errors.New("too many handshakes")
	}
	stop := context.AfterFunc(ctx, func() { e.handshakes.Add(-1) })
	return context.WithValue(ctx, handshakeDone{}, stop), nil
}

// Addr is the socket's address.
func (e *Endpoint) Addr() net.Addr { return e.binding.Load().socket.LocalAddr() }

// SetCredential replaces Config.Credential for later handshakes.
func (e *Endpoint) SetCredential(credential []byte) error {
	cert, err := certificate(e.config.Key, credential)
	if err == nil {
		e.cert.Store(&cert)
	}
	return err
}

// WriteTo sends a packet that is not QUIC from the endpoint's address, within its airtime limit.
func (e *Endpoint) WriteTo(packet []byte, to net.Addr) error {
	e.airtime.spend(1, len(packet))
	_, err := e.binding.Load().transport.WriteTo(packet, to)
	return err
}

// LimitAirtime holds all that the endpoint sends to a share of the time, with
// packets reckoned at Config.Rate. Zero lifts the limit.
func (e *Endpoint) LimitAirtime(duty float64) { e.airtime.set(duty) }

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
	return e.adopt(conn, false), nil
}

// Dial makes one attempt to connect to the node at address, which must prove
// key, or if that is nil satisfy Config.Accept. That node checks this one's key a moment later, so a Conn may still end
// with ErrKey.
func (e *Endpoint) Dial(ctx context.Context, address net.Addr, key ed25519.PublicKey) (*Conn, error) {
	return e.Redial(ctx, address, key, nil)
}

// ErrRevived says that Redial made no new connection, because the old one works again.
var ErrRevived = errors.New("the old connection works again")

// Redial is Dial beside an old connection to the same node that has fallen silent,
// or nil. Usually that is an outage, and the old one is worth more than a new one
// for what it has learned and half sent. So once the node answers, the old one is
// tried first, before the node has seen enough of the handshake to replace it.
func (e *Endpoint) Redial(ctx context.Context, address net.Addr, key ed25519.PublicKey, old *Conn) (*Conn, error) {
	var revived atomic.Bool
	accept := func(id Identity) bool {
		if old != nil && id.Key.Equal(old.Peer().Key) && old.answers(ctx) {
			revived.Store(true)
			return false
		}
		return key == nil && e.config.Accept(id) || key != nil && id.Key.Equal(key)
	}
	e.zones.refresh(address)
	conn, err := e.binding.Load().transport.Dial(ctx, address, tlsConfig(&e.cert, accept), e.quic)
	switch {
	case revived.Load():
		return nil, ErrRevived
	case err != nil:
		return nil, explain(err)
	}
	return e.adopt(conn, true), nil
}

// Close ends every connection without telling its peer, and closes the socket.
func (e *Endpoint) Close() error { return e.binding.Load().close() }
