package link

import (
	"crypto/tls"
	"crypto/x509"
	"math/big"
	"testing"
)

// A peer chooses the serial number of its certificate, which carries its run, route and features.
func FuzzSerialNumber(f *testing.F) {
	f.Add([]byte("\xf1\x02\x03\x04\x05\x06\x07\x08\x03\x07"))
	f.Add([]byte("a number of over ten bytes"))
	read := func(serial *big.Int) Identity {
		return identityOf(tls.ConnectionState{NegotiatedProtocol: bondedName, PeerCertificates: []*x509.Certificate{{SerialNumber: serial}}})
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		serial := new(big.Int).SetBytes(raw)
		if id := read(serial); id.Run != 0 && id.serial().Cmp(serial) != 0 {
			t.Errorf("it reads as %+v, which is written as %x", id, id.serial())
		}
	})
}
