package link

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"math/big"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/bcdir/bcdir/radio/emu"
)

// tickets counts the session tickets that a client is given.
type tickets struct{ atomic.Int32 }

func (*tickets) Get(string) (*tls.ClientSessionState, bool) { return nil, false }
func (c *tickets) Put(string, *tls.ClientSessionState)      { c.Add(1) }

// stockClient dials, with quic-go's defaults, an endpoint that accepts every key.
// It shows a certificate for signer that is valid for an hour from validFrom, or none.
func stockClient(t *testing.T, signer crypto.Signer, validFrom time.Time) (conn *quic.Conn, given *tickets, accepted bool) {
	air := newAir(t, "clean")
	server := must(Listen(air.Attach(emu.Roadside), Config{Key: key(2), Accept: func(Identity) bool { return true }}))
	t.Cleanup(func() { _ = server.Close() })
	transport := &quic.Transport{Conn: air.Attach(emu.Vehicle)}
	t.Cleanup(func() { _ = transport.Close() })
	given = new(tickets)
	config := &tls.Config{InsecureSkipVerify: true, NextProtos: []string{protocolName}, ClientSessionCache: given}
	if signer != nil {
		template := &x509.Certificate{SerialNumber: big.NewInt(1), NotBefore: validFrom, NotAfter: validFrom.Add(time.Hour)}
		der := must(x509.CreateCertificate(rand.Reader, template, template, signer.Public(), signer))
		config.Certificates = []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: signer}}
	}
	conn = must(transport.Dial(t.Context(), server.Addr(), config, &quic.Config{EnableDatagrams: true}))
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	_, err := server.Accept(ctx)
	<-ctx.Done()
	return conn, given, err == nil
}

func TestAHandshakeNeedsAnEd25519Key(t *testing.T) {
	for name, signer := range map[string]crypto.Signer{"no key": nil, "an ECDSA key": must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))} {
		synctest.Test(t, func(t *testing.T) {
			if _, _, accepted := stockClient(t, signer, time.Now()); accepted {
				t.Errorf("a client with %s was accepted", name)
			}
		})
	}
}

func TestAHandshakeReadsNoDate(t *testing.T) {
	for _, validFrom := range []time.Time{time.Unix(0, 0), time.Date(2037, 1, 1, 0, 0, 0, 0, time.UTC)} {
		synctest.Test(t, func(t *testing.T) {
			if _, _, accepted := stockClient(t, key(1), validFrom); !accepted {
				t.Errorf("a certificate of %d was refused in %d", validFrom.Year(), time.Now().Year())
			}
		})
	}
}

// Without a ticket a client can neither resume nor send 0-RTT data.
func TestAHandshakeUsesX25519AndGivesNoTicket(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn, given, accepted := stockClient(t, key(1), time.Now())
		if state := conn.ConnectionState().TLS; !accepted || state.Version != tls.VersionTLS13 || state.CurveID != tls.X25519 || given.Load() != 0 {
			t.Errorf("accepted: %t, with version %x, %v and %d tickets", accepted, state.Version, state.CurveID, given.Load())
		}
	})
}

// retryCounter counts the Retry packets that a socket sends (RFC 9000, section 17.2.5).
type retryCounter struct {
	net.PacketConn
	retries atomic.Int32
}

func (c *retryCounter) WriteTo(packet []byte, to net.Addr) (int, error) {
	if packet[0]&0xf0 == 0xf0 {
		c.retries.Add(1)
	}
	return c.PacketConn.WriteTo(packet, to)
}

func TestHandshakesUnderWayAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		air := must(emu.New(emu.Profile{RTT: ms, Phases: []emu.Phase{{Rate: 100e6}}}))
		t.Cleanup(func() { _ = air.Close() })
		var underWay atomic.Int32
		socket, release := &retryCounter{PacketConn: air.Attach(emu.Roadside)}, make(chan struct{})
		server := must(Listen(socket, Config{Key: key(2), Accept: func(Identity) bool {
			underWay.Add(1)
			<-release
			return false
		}}))
		t.Cleanup(func() { _ = server.Close() })
		defer close(release)
		client := listen(t, air.Attach(emu.Vehicle), 1, 2)
		dial := func(count int) {
			for range count {
				go func() { _, _ = client.Dial(t.Context(), server.Addr(), public(2)) }()
				time.Sleep(5 * ms)
			}
		}
		if dial(64); underWay.Load() != 64 || socket.retries.Load() != 0 {
			t.Errorf("of the first 64, %d are under way and %d had to prove their address", underWay.Load(), socket.retries.Load())
		}
		if dial(76); underWay.Load() != 128 || socket.retries.Load() < 75 {
			t.Errorf("of 140, %d are under way and %d had to prove their address", underWay.Load(), socket.retries.Load())
		}
	})
}
