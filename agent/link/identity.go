package link

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"errors"
	"fmt"
	"math/big"
	"time"

	"github.com/quic-go/quic-go"
)

// Under the second protocol, all connections between two runs carry one flow of parts.
const protocolName, bondedName = "bcdir/1", "bcdir/2"

// ErrKey is wrapped by the error of a connection on which either end did not
// accept the other's key.
var ErrKey = errors.New("key not accepted")

// ErrRejected is the ErrKey of a connection on which the peer did not accept this node's key.
var ErrRejected = fmt.Errorf("%w: the peer does not know this node's key, or has revoked it; add or enrol it there", ErrKey)

// Full is the reason to give Conn.Close when this node has no place for another peer. The
// peer's error then says so, and is an ErrRejected, so that it does not dial again at once.
const Full = "it has its limit of peers"

type fullError struct{}

func (fullError) Error() string {
	return "the peer has its limit of peers; wait for one of them to leave, or raise limits.peers there"
}

func (fullError) Unwrap() error { return ErrRejected }

// ErrUnreachable is wrapped by the error of a connection whose peer is out of
// range, has stopped or has restarted. That is no fault of this node's.
var ErrUnreachable = errors.New("no answer")

// ClosedError is the error of a connection that the peer ended, with its reason.
type ClosedError string

func (e ClosedError) Error() string { return fmt.Sprintf("closed by the peer: %.64q", string(e)) }

// Identity is what a node shows in a handshake.
type Identity struct {
	Key ed25519.PublicKey
	// Credential is the node's Config.Credential. Only Key is proved.
	Credential []byte
	// Run is the node's Config.Run, or zero unless both ends have one. Route is a dialler's then.
	Run   uint64
	Route Route
	// Features are the node's Config.Features, or zero unless both ends have a Run.
	Features uint8
}

// featureShift puts the features above the route's flags.
const featureShift = 2

// serial carries the run, the route and the features in a certificate's serial number.
func (id Identity) serial() *big.Int {
	if id.Run == 0 {
		return big.NewInt(1)
	}
	return new(big.Int).SetBytes(append(binary.BigEndian.AppendUint64(nil, id.Run), id.Route.Number, id.Route.flags()|id.Features<<featureShift))
}

// certificate wraps a key for TLS. Only the key counts: nobody reads the dates,
// because a board may believe that it is 1970.
func certificate(key ed25519.PrivateKey, id Identity) (*tls.Certificate, error) {
	template := &x509.Certificate{
		SerialNumber: id.serial(),
		SubjectKeyId: id.Credential,
		NotBefore:    time.Unix(0, 0),
		NotAfter:     time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, fmt.Errorf("making the node's certificate: %w", err)
	}
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}, nil
}

// tlsConfig serves both ends. TLS proves that the peer holds the key in its
// certificate, and accept takes the place of a chain of trust.
func (e *Endpoint) tlsConfig(route Route, accept func(Identity) bool) *tls.Config {
	protocols := []string{bondedName, protocolName}
	if e.config.Run == 0 {
		protocols = protocols[1:]
	}
	return &tls.Config{
		MinVersion:     tls.VersionTLS13,
		NextProtos:     protocols,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return e.shown.Load().certificate, nil },
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			shown := e.shown.Load()
			if route == (Route{}) {
				return shown.certificate, nil
			}
			return certificate(e.config.Key, Identity{Credential: shown.credential, Run: e.config.Run, Route: route, Features: e.config.Features})
		},
		ClientAuth:             tls.RequireAnyClientCert,
		InsecureSkipVerify:     true,
		SessionTicketsDisabled: true,
		// A hybrid key share would need two packets each way, and both to arrive.
		CurvePreferences: []tls.CurveID{tls.X25519},
		VerifyConnection: func(state tls.ConnectionState) error {
			if id := identityOf(state); id.Key == nil || !accept(id) {
				return ErrKey
			}
			return nil
		},
	}
}

func identityOf(state tls.ConnectionState) Identity {
	if len(state.PeerCertificates) == 0 {
		return Identity{}
	}
	cert := state.PeerCertificates[0]
	key, _ := cert.PublicKey.(ed25519.PublicKey)
	id := Identity{Key: key, Credential: cert.SubjectKeyId}
	var serial [10]byte
	if state.NegotiatedProtocol == bondedName && cert.SerialNumber.BitLen() <= 8*len(serial) {
		cert.SerialNumber.FillBytes(serial[:])
		id.Run, id.Route = binary.BigEndian.Uint64(serial[:]), Route{serial[8], serial[9]&flagMetered != 0, serial[9]&flagBulk != 0}
		id.Features = serial[9] >> featureShift
	}
	return id
}

// explain turns quic-go's error for a closed connection into one for people.
func explain(err error) error {
	const badCertificate = 0x100 + 42 // RFC 9001, section 4.8
	if e, ok := errors.AsType[*quic.TransportError](err); ok && e.ErrorCode == badCertificate {
		if e.Remote {
			return ErrRejected
		}
		return fmt.Errorf("%w: the node at that address proved another key than one that this node trusts", ErrKey)
	}
	if e, ok := errors.AsType[*quic.ApplicationError](err); ok && e.Remote {
		if e.ErrorMessage == Full {
			return fullError{}
		}
		return ClosedError(e.ErrorMessage)
	}
	if _, ok := errors.AsType[*quic.StatelessResetError](err); ok {
		return fmt.Errorf("%w: the peer restarted", ErrUnreachable)
	}
	if errors.Is(err, &quic.IdleTimeoutError{}) || errors.Is(err, &quic.HandshakeTimeoutError{}) {
		return ErrUnreachable
	}
	if e, ok := errors.AsType[*quic.TransportError](err); ok && e.Remote { // its reason is the peer's own text
		return ClosedError(e.ErrorCode.String() + " " + e.ErrorMessage)
	}
	return err
}
