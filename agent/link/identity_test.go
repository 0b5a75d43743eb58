package link

import (
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"testing"
)

func TestTheSerialNumberOfABondIsFixed(t *testing.T) {
	shown := Identity{Run: 0xf102030405060708, Route: Route{Number: 3, Metered: true, Bulk: true}}
	made, err := certificate(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), shown)
	if err != nil {
		t.Fatal(err)
	}
	cert, err := x509.ParseCertificate(made.Certificate[0])
	if err != nil || cert.SerialNumber.Text(16) != "f1020304050607080303" {
		t.Fatalf("the certificate is %+v: %v", cert, err)
	}
	for protocol, want := range map[string]Identity{"bcdir/2": shown, "bcdir/1": {}} {
		got := identityOf(tls.ConnectionState{NegotiatedProtocol: protocol, PeerCertificates: []*x509.Certificate{cert}})
		if got.Run != want.Run || got.Route != want.Route {
			t.Errorf("under %s it reads as %+v", protocol, got)
		}
	}
}
