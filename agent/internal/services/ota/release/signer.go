package release

import (
	"bytes"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"

	"github.com/bcdir/bcdir/internal/text"
)

// A proof is an old key, its successor, and the old key's signature on the two.
const (
	proofSize    = 2*ed25519.PublicKeySize + ed25519.SignatureSize
	proofContext = "bcdirkey"
	proofBlock   = "BCDIR KEY ROTATION"
	maxProofs    = 8
)

// Signer is a release key, with the proofs that it succeeds earlier ones.
type Signer struct {
	Key    ed25519.PrivateKey
	proofs [][]byte
}

// Public returns the half of the key that units trust.
func (s Signer) Public() ed25519.PublicKey { return s.Key.Public().(ed25519.PublicKey) }

// Rotate returns the signer that replaces s.
func (s Signer) Rotate(key ed25519.PrivateKey) Signer {
	next := Signer{Key: key}
	pair := slices.Concat(s.Public(), next.Public())
	proof := slices.Concat(pair, ed25519.Sign(s.Key, append([]byte(proofContext), pair...)))
	next.proofs = append(slices.Clone(s.proofs[max(0, len(s.proofs)+1-maxProofs):]), proof)
	return next
}

func parseProof(proof []byte) (Rotation, error) {
	const n = ed25519.PublicKeySize
	if len(proof) != proofSize || !ed25519.Verify(proof[:n], append([]byte(proofContext), proof[:2*n]...), proof[2*n:]) {
		return Rotation{}, errors.New("the signature on a key rotation is wrong: it was altered or forged")
	}
	return Rotation{From: slices.Clone(proof[:n]), To: slices.Clone(proof[n : 2*n])}, nil
}

// PEM returns the content of a key file: the key in PKCS #8, then its proofs.
func (s Signer) PEM() []byte {
	der, _ := x509.MarshalPKCS8PrivateKey(s.Key) // an Ed25519 key always can be
	file := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})
	for _, proof := range s.proofs {
		file = append(file, pem.EncodeToMemory(&pem.Block{Type: proofBlock, Bytes: proof})...)
	}
	return file
}

// ParseSigner reads what PEM wrote, however an editor has saved it since.
func ParseSigner(raw []byte) (s Signer, err error) {
	plain := text.PEM(raw)
	block, rest := pem.Decode(plain)
	if block != nil {
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
		s.Key, _ = parsed.(ed25519.PrivateKey)
	}
	if s.Key == nil {
		return s, errors.New("not an Ed25519 private key in PKCS #8 PEM; give the file that bcdir ota keygen wrote")
	}
	for block, rest = pem.Decode(rest); block != nil; block, rest = pem.Decode(rest) {
		if block.Type != proofBlock || len(s.proofs) == maxProofs {
			return s, fmt.Errorf("only up to %d %s blocks may follow the key; is it from a newer release?", maxProofs, proofBlock)
		}
		if _, err := parseProof(block.Bytes); err != nil {
			return s, err
		}
		s.proofs = append(s.proofs, block.Bytes)
	}
	if bytes.Count(plain, []byte("-----BEGIN")) != 1+len(s.proofs) {
		return s, errors.New("a key rotation in it is damaged; restore the file")
	}
	return s, nil
}
