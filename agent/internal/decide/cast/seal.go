package cast

import (
	"crypto/cipher"
	"crypto/sha256"
	"encoding/binary"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

const (
	// packetType begins a multicast symbol. No announcement begins with it.
	packetType = 0xb1
	// The part's id and the sequence number are in the clear. The member that is asked, the block and the symbol's id are not.
	clearSize, hiddenSize = 1 + 4 + 2, 3

	// Overhead is what a packet adds to its symbol. It is less than QUIC adds, so the packet fits wherever a datagram does.
	Overhead = clearSize + hiddenSize + chacha20poly1305.Overhead
	// MaxPacket is the largest that Open takes.
	MaxPacket = Overhead + wire.MaxSymbolSize
)

// Symbol is the content of a multicast packet.
type Symbol struct {
	Sequence uint16 // counts the part's packets from zero
	Ask      uint8  // the member that is to report at once, or zero
	Block    uint8  // counted from the part's first
	ID       uint8
	Data     []byte
}

// Cipher seals and opens one part's packets with ChaCha20-Poly1305. The nonce is the
// sequence number. No nonce is used twice, since each part has a new random key.
type Cipher struct {
	// ID is in the clear in each packet, so that a receiver knows which key to try.
	ID    uint32
	aead  cipher.AEAD
	nonce [chacha20poly1305.NonceSize]byte
}

// NewCipher returns the one for a group key.
func NewCipher(key [32]byte) *Cipher {
	aead, _ := chacha20poly1305.New(key[:]) // only a key of another size fails
	sum := sha256.Sum256(key[:])
	return &Cipher{ID: binary.BigEndian.Uint32(sum[:]), aead: aead}
}

// Seal writes the packet over b.
func (c *Cipher) Seal(b []byte, s Symbol) []byte {
	b = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint32(append(b[:0], packetType), c.ID), s.Sequence)
	b = append(append(b, s.Ask, s.Block, s.ID), s.Data...)
	binary.BigEndian.PutUint16(c.nonce[len(c.nonce)-2:], s.Sequence)
	return append(b[:clearSize], c.aead.Seal(b[clearSize:clearSize], c.nonce[:], b[clearSize:], b[:clearSize])...)
}

// PartOf returns the id of the part that a packet claims to belong to, if it is a symbol at all.
func PartOf(packet []byte) (id uint32, ok bool) {
	if len(packet) <= Overhead || len(packet) > MaxPacket || packet[0] != packetType {
		return 0, false
	}
	return binary.BigEndian.Uint32(packet[1:]), true
}

// Open decrypts a packet into b, if a holder of the key sealed it.
func (c *Cipher) Open(b, packet []byte) (s Symbol, ok bool) {
	if id, ok := PartOf(packet); !ok || id != c.ID {
		return s, false
	}
	sequence := binary.BigEndian.Uint16(packet[clearSize-2:])
	binary.BigEndian.PutUint16(c.nonce[len(c.nonce)-2:], sequence)
	b, err := c.aead.Open(b[:0], c.nonce[:], packet[clearSize:], packet[:clearSize])
	if err != nil {
		return s, false
	}
	return Symbol{Sequence: sequence, Ask: b[0], Block: b[1], ID: b[2], Data: b[hiddenSize:]}, true
}
