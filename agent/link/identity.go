package link

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"math/big"
	"time"

	"github.com/quic-go/quic-go"
)

const protocolName = "bcdir/1"

// ErrKey is wrapped by the error of a connection on which either end did not
// accept the other's key.
var ErrKey = errors.New("key not accepted")

// certificate wraps a key for TLS. Only the key counts: nobody reads the dates,
// because a board may believe that it is 1970.
func certificate(key ed25519.PrivateKey) (tls.Certificate, error) {
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1),
		NotBefore:    time.Unix(0, 0),
		NotAfter:     time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("making the node's certificate: %w", err)
	}
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}, nil
}

// tlsConfig serves both ends. TLS proves that the peer holds the key in its
// certificate, and accept takes the place of a chain of trust.
func tlsConfig(cert tls.Certificate, accept func(ed25519.PublicKey) error) *tls.Config {
	return &tls.Config{
		MinVersion:             tls.VersionTLS13,
		NextProtos:             []string{protocolName},
		Certificates:           []tls.Certificate{cert},
		ClientAuth:             tls.RequireAnyClientCert,
		InsecureSkipVerify:     true,
		SessionTicketsDisabled: true,
		// A hybrid key share would need two packets each way, and both to arrive.
		CurvePreferences: []tls.CurveID{tls.X25519},
		VerifyConnection: func(state tls.ConnectionState) error {
			key := keyOf(state)
			if key == nil {
				return fmt.Errorf("%w: the peer has no Ed25519 key", ErrKey)
			}
			return accept(key)
		},
	}
}

func keyOf(state tls.ConnectionState) ed25519.PublicKey {
	if len(state.PeerCertificates) == 0 {
		return nil
	}
	key, _ := state.PeerCertificates[0].PublicKey.(ed25519.PublicKey)
	return key
}

// explain turns quic-go's error for a closed connection into one for people.
func explain(err error) error {
	const badCertificate = 0x100 + 42 // RFC 9001, section 4.8
	if e, ok := errors.AsType[*quic.TransportError](err); ok && e.ErrorCode == badCertificate {
		if e.Remote {
			return fmt.Errorf("%w: the peer does not know this node's key; add it there", ErrKey)
		}
		return fmt.Errorf("%w: the node at that address proved another key than the pinned one", ErrKey)
	}
	if e, ok := errors.AsType[*quic.ApplicationError](err); ok && e.Remote {
		return fmt.Errorf("closed by the peer: %.64q", e.ErrorMessage)
	}
	if _, ok := errors.AsType[*quic.StatelessResetError](err); ok {
		return errors.New("the peer restarted")
	}
	if errors.Is(err, &quic.IdleTimeoutError{}) || errors.Is(err, &quic.HandshakeTimeoutError{}) {
		return errors.New("no answer")
	}
	return err
}
