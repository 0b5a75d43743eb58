package contender

import (
	"bytes"
	"crypto/ed25519"
	"encoding/binary"
	"math/rand/v2"
	"time"
)

// The sizes of object that every contender takes.
const (
	MinSize = 16
	MaxSize = 4 << 20
)

// MaxBulk is the size that the agent takes, if its receiver has an inbox.
const MaxBulk = 64 << 20

const (
	mtu        = 1500
	udpPayload = mtu - 48
	// receiverNumber stands for the receiver where a sender's number would.
	receiverNumber = -1
)

// content is an object: its sender, sequence number and size, and then bytes
// that follow from those.
func content(sender, seq, size int) []byte {
	var seed [32]byte
	for i, field := range []int{sender, seq, size} {
		binary.BigEndian.PutUint32(seed[4*i:], uint32(field))
	}
	object := make([]byte, size)
	_, _ = rand.NewChaCha8(seed).Read(object[copy(object, seed[:12]):]) // it cannot fail
	return object
}

// verify judges what a receiver holds at this moment.
func verify(object []byte) Arrival {
	if len(object) < MinSize {
		return Arrival{At: time.Now(), Corrupt: true}
	}
	sender, seq := int(binary.BigEndian.Uint32(object)), int(binary.BigEndian.Uint32(object[4:]))
	return Arrival{sender, seq, time.Now(), !bytes.Equal(object, content(sender, seq, len(object)))}
}

// keyOf is a node's identity in a simulation. It is no secret.
func keyOf(number int) ed25519.PrivateKey {
	seed := make([]byte, ed25519.SeedSize)
	binary.BigEndian.PutUint64(seed, uint64(number))
	return ed25519.NewKeyFromSeed(seed)
}

func publicKeyOf(number int) ed25519.PublicKey { return keyOf(number).Public().(ed25519.PublicKey) }
