package agent

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/bcdir/bcdir/agent/internal/decide/policy"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/duty"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/agent/internal/edges/socket"
	"github.com/bcdir/bcdir/agent/link"
	"github.com/bcdir/bcdir/radio"
	"github.com/bcdir/bcdir/storage"
)

// Config describes a node. Key, and one of Listen and Conn, are required;
// every other zero value has a working default.
type Config struct {
	// Name labels the node in its status. Peers know it by its key alone.
	Name string
	// Key is the identity that the node proves to its peers.
	Key ed25519.PrivateKey
	// Listen is the UDP address to bind, as HOST:PORT.
	Listen string
	// Conn replaces the UDP socket, for an emulated link. Close closes it.
	Conn net.PacketConn
	// Multicast goes with Conn, and replaces the socket on which the node hears multicast.
	// The node then also broadcasts, through Conn, with no need of an Interface. Close closes it.
	Multicast net.PacketConn
	// Peers are the nodes whose keys are pinned.
	Peers []Peer
	// Enrolment, as bcdir fleet enrol prints it, makes the node part of a fleet. A
	// roadside unit then also takes every enrolled unit as a peer, and a vehicle
	// every enrolled roadside unit. No other node may connect.
	Enrolment string
	// Interface names the network interface on which an enrolled roadside unit
	// announces itself and broadcasts, and an enrolled vehicle finds one and listens.
	Interface string

	// StateDir keeps what the node has learned. If empty, nothing is saved.
	StateDir string
	// Store, if set, is used instead of StateDir, as for a raw flash partition.
	Store *storage.Store
	// Inbox is where objects land, as Inbox/PEER/NAME. If empty, they wait in
	// memory for Receive.
	Inbox string
	// MountRecord, if set, is a file outside StateDir and Inbox in which the node
	// remembers their partitions, so that it never uses the bare mount point of one
	// that is late. The folders above those two are never created.
	MountRecord string

	// Handlers take objects by their Message.Kind. Those objects are held in
	// memory, so each must be 2 MiB smaller than Limits.PeerMemory.
	Handlers map[uint8]Handler
	// OnConnect, if set, is called on a goroutine of its own each time that a
	// connection to a peer is confirmed, and when a peer that had gone silent answers
	// again. That may be before Start has returned.
	OnConnect func(peer string)

	// Scheme is used for a Message that names none. The default is "bcdir".
	Scheme string
	// MTU is the link's IP MTU, from 1280 to 1500. If zero, it is discovered on
	// a UDP socket and taken as 1280 on Conn.
	MTU int
	// Rate is the link's nominal rate in bit/s, at which a new connection
	// starts. The default is 12 Mbit/s.
	Rate int64
	// IdleTimeout is the outage that ends a connection. The default is 30 s.
	IdleTimeout time.Duration
	// Airtime limits all that the node sends. The default is no limit.
	Airtime Airtime
	// NoTurns lets peers send to this node at the same time, and this node send
	// without asking. Set it where the peers do not share one radio channel.
	NoTurns bool
	// Metered says what metered paths may carry.
	Metered Metered
	// Limits bound what peers and callers can make the node hold.
	Limits Limits

	// Radio supplies SINR and other readings. It may be nil. For the load or the airtime alone it
	// is asked about a nil address.
	Radio radio.Radio
	// Log receives the node's events. If nil, the node is silent.
	Log *zerolog.Logger
	// QlogDir, if set, gets qlog files of the connections: the newest 8, of up to 8 MiB each.
	QlogDir string
	// Seed, if not zero, makes the policy's random draws repeatable.
	Seed uint64
}

// Peer is another node, known by its pinned key.
type Peer struct {
	// Name is the local name for the peer, and its folder in the inbox: 1 to 64
	// letters, digits, dots, dashes or underscores, first a letter or digit.
	Name string
	Key  ed25519.PublicKey
	// Address, as HOST:PORT, makes this node keep a connection to the peer.
	// Without one or any Paths, the node waits for the peer to connect.
	Address string
	// Paths are further ways to the peer, all used at once. With Address there may be MaxPaths.
	Paths []Path
}

// Airtime limits the share of time for which the node transmits, with preambles, retries and
// acknowledgements. Config.Radio tells what packets take. What it does not tell is estimated
// on the safe side, from Config.Rate and from how long packets take to be answered.
type Airtime struct {
	// Duty is a fixed share, above 0 and at most 1. Zero is no limit.
	Duty float64
	// Adaptive follows the channel's load by the adaptive rule of ETSI TS 102 687,
	// which allows at most 3%. While Config.Radio knows no load, Duty applies, or
	// without one that 3%.
	Adaptive bool
}

// Limits are in bytes, except Peers. Zero means the default.
type Limits struct {
	ObjectSize int64 // one object; 64 MiB
	Peers      int   // pinned and enrolled together; 256
	PeerMemory int64 // objects being received from one peer, and again for those being sent to it; 8 MiB
	NodeMemory int64 // the same, over all peers; 32 MiB
	InboxQuota int64 // all files in the inbox; 1 GiB
}

// WithDefaults returns c with every zero value replaced by its default.
func (c Config) WithDefaults() Config {
	c.Scheme = cmp.Or(c.Scheme, "bcdir")
	c.Rate = cmp.Or(c.Rate, 12_000_000)
	c.IdleTimeout = cmp.Or(c.IdleTimeout, 30*time.Second)
	c.Limits = Limits{
		ObjectSize: cmp.Or(c.Limits.ObjectSize, 64<<20),
		Peers:      cmp.Or(c.Limits.Peers, 256),
		PeerMemory: cmp.Or(c.Limits.PeerMemory, 8<<20),
		NodeMemory: cmp.Or(c.Limits.NodeMemory, 32<<20),
		InboxQuota: cmp.Or(c.Limits.InboxQuota, 1<<30),
	}
	return c
}

// ConfigError is what is wrong with one field of a Config.
type ConfigError struct {
	Field string // as in "Limits.PeerMemory"
	Err   error
}

func (e *ConfigError) Error() string { return e.Err.Error() }

func (e *ConfigError) Unwrap() error { return e.Err }

// Check reports, as a *ConfigError, the first reason for which Start would refuse c.
func (c Config) Check() error {
	if field, err := c.WithDefaults().fault(); err != nil {
		return &ConfigError{field, err}
	}
	return nil
}

func (c Config) fault() (field string, err error) {
	if _, _, err := socket.Split(c.Listen); err != nil && c.Conn == nil {
		return "Listen", fmt.Errorf("listen: %w", err)
	}
	if err := CheckScheme(c.Scheme); err != nil {
		return "Scheme", err
	}
	switch l, share := c.Limits, c.Airtime.Duty; {
	case len(c.Key) != ed25519.PrivateKeySize:
		return "Key", errors.New("the node has no Ed25519 private key")
	case c.Multicast != nil && c.Conn == nil:
		return "Multicast", errors.New("a multicast socket needs Conn beside it; on a real link, set Interface instead")
	case c.MTU != 0 && (c.MTU < 1280 || c.MTU > 1500):
		return "MTU", fmt.Errorf("mtu %d is outside 1280 to 1500; use 0 to discover it", c.MTU)
	case c.Rate < 100_000 || c.Rate > 10_000_000_000:
		return "Rate", fmt.Errorf("rate %d bit/s is outside 100 kbit/s to 10 Gbit/s", c.Rate)
	case c.IdleTimeout < 5*time.Second || c.IdleTimeout > 10*time.Minute:
		return "IdleTimeout", fmt.Errorf("idle timeout %v is outside 5s to 10m", c.IdleTimeout)
	case share != 0 && !(share >= duty.Least && share <= 1):
		return "Airtime.Duty", fmt.Errorf("duty cycle %g%% is outside 0.06%% to 100%%", 100*share)
	case l.ObjectSize < 0 || l.ObjectSize > 4<<30:
		return "Limits.ObjectSize", fmt.Errorf("object size limit %d is outside 1 byte to 4 GiB", l.ObjectSize)
	case l.PeerMemory < 4<<20:
		return "Limits.PeerMemory", fmt.Errorf("peer memory %d is below the least, 4 MiB", l.PeerMemory)
	case l.NodeMemory < l.PeerMemory:
		return "Limits.NodeMemory", fmt.Errorf("node memory %d is below peer memory %d", l.NodeMemory, l.PeerMemory)
	case l.InboxQuota < 0:
		return "Limits.InboxQuota", fmt.Errorf("inbox quota %d is negative", l.InboxQuota)
	case c.Metered.Daily < 0:
		return "Metered.Daily", fmt.Errorf("the daily cap %d is negative", c.Metered.Daily)
	case c.Metered.Monthly < 0:
		return "Metered.Monthly", fmt.Errorf("the monthly cap %d is negative", c.Metered.Monthly)
	case len(c.Peers) > l.Peers:
		return "Limits.Peers", fmt.Errorf("%d peers are over the limit of %d; raise limits.peers", len(c.Peers), l.Peers)
	}
	if _, err := c.enrolment(); err != nil {
		return "Enrolment", err
	}
	if c.Interface != "" && c.Enrolment == "" {
		return "Interface", errors.New("discovery needs an enrolment; get one with bcdir fleet enrol, and give it to bcdir fleet join")
	}
	if host, _, _ := socket.Split(c.Listen); c.Interface != "" && host != "" && host != "::" && !strings.HasPrefix(strings.ToLower(host), "fe80:") {
		return "Interface", fmt.Errorf("discovery uses link-local IPv6, which listen = %q leaves out; give only a port, as in :4433", c.Listen)
	}
	return "Peers", c.checkPeers()
}

func (c Config) checkPeers() error {
	names := map[string]bool{}
	owners := map[string]string{string(c.Key[ed25519.SeedSize:]): "this node"}
	for _, p := range c.Peers {
		switch owner := owners[string(p.Key)]; {
		case fleet.CheckName(p.Name) != nil:
			return fmt.Errorf("peer %w", fleet.CheckName(p.Name))
		case names[p.Name]:
			return fmt.Errorf("peer %q is listed twice", p.Name)
		case len(p.Key) != ed25519.PublicKeySize:
			return fmt.Errorf("peer %q has no Ed25519 public key", p.Name)
		case owner != "":
			return fmt.Errorf("peer %q has the same key as %s; each node needs its own", p.Name, owner)
		}
		names[p.Name], owners[string(p.Key)] = true, fmt.Sprintf("peer %q", p.Name)
		if err := c.checkPaths(p); err != nil {
			return fmt.Errorf("peer %q: %w", p.Name, err)
		}
	}
	return nil
}

// enrolment returns the node's own, or nil if it has none.
func (c Config) enrolment() (*fleet.Enrolment, error) {
	if c.Enrolment == "" {
		return nil, nil
	}
	e, err := fleet.ParseEnrolment(c.Enrolment)
	if err == nil && !e.Key.Equal(c.Key.Public()) {
		return nil, fmt.Errorf("the enrolment of %s is for another key than this node's; enrol what bcdir id prints here", e.Name)
	}
	return e, err
}

// CheckScheme reports whether text names a scheme: bcdir, paper, fec-only,
// dir-only, fixed:K,R,M, frozen:CAUTION,EAGER or stream, and optionally a slash and
// a congestion controller, as in "stream/reno".
func CheckScheme(text string) error {
	_, err := policy.ParseScheme(text)
	return err
}

// listen binds the socket, unless the config has one.
func (c Config) listen(accept func(link.Identity) bool) (_ *link.Endpoint, err error) {
	if c.Conn == nil {
		if c.Conn, err = socket.Bind(c.Listen); err != nil {
			return nil, err
		}
	}
	settings := link.Config{Key: c.Key, Accept: accept, MTU: c.MTU, Rate: c.Rate, Radio: checkedRadio(c.read), IdleTimeout: c.IdleTimeout, QlogDir: c.QlogDir, Run: rand.Uint64() | 1}
	own, _ := c.enrolment()
	if own != nil {
		settings.Credential = own.Signed
	}
	if c.Multicast != nil || c.Interface != "" && own.Role == fleet.OBU {
		settings.Features |= wire.FeatureBroadcast
	}
	endpoint, err := link.Listen(c.Conn, settings)
	if err != nil {
		return nil, errors.Join(err, c.Conn.Close())
	}
	return endpoint, nil
}

// checkedRadio is Config.read as a radio.Radio.
type checkedRadio func(net.Addr) radio.Reading

func (r checkedRadio) Read(peer net.Addr) radio.Reading { return r(peer) }

// read asks the radio, and takes what is not a number as unknown.
func (c Config) read(peer net.Addr) (r radio.Reading) {
	if c.Radio != nil {
		r = c.Radio.Read(peer)
	}
	r.HasSINR = r.HasSINR && math.Abs(r.SINR) < 1000
	r.HasLoad = r.HasLoad && r.Load >= 0 && r.Load <= 1
	r.HasRetries = r.HasRetries && r.Retries >= 0 && r.Retries <= 1
	return r
}
