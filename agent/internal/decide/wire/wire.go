// Package wire turns the protocol's messages into bytes and back.
// docs/formats.md describes the format.
package wire

import (
	"errors"
	"fmt"
)

// Version is the protocol version, V in the paper.
const Version = 1

// Type is a datagram's first byte: the kind of message in the high four bits,
// and Version in the low four.
type Type byte

// The message types.
const (
	TypeSymbol Type = iota<<4 | Version
	TypeHeader
	TypeNack
	TypePoll
	TypeResult
	TypeCancel
	TypeAsk
	TypeTurn
	TypeReport
)

// Limits that every decoded message is held to.
const (
	MaxPart       = 1 << 20 // bytes in one part; a larger object goes as several
	MaxObject     = 4 << 30
	MaxSymbolSize = 1500
	MaxSymbols    = 2048 // source symbols in one part
	MaxK          = 200  // source symbols in one block; the other ids are for repair
	MaxText       = 255  // bytes in a name or a reason
	MaxBlock      = 1<<47 - 1
	MaxDatagram   = SymbolHeaderSize + MaxSymbolSize
)

// ErrMalformed is wrapped by every parsing error.
var ErrMalformed = errors.New("malformed message")

func malformed(what string) error { return fmt.Errorf("%w: %s", ErrMalformed, what) }

// TypeOf returns a datagram's type, which need not be a known one.
func TypeOf(datagram []byte) Type {
	if len(datagram) == 0 {
		return 0
	}
	return Type(datagram[0])
}

// Features say what a node takes beyond the base protocol. Each end shows its own in the handshake.
const (
	// FeatureBroadcast says that the node listens for symbols by multicast.
	FeatureBroadcast = 1 << iota
)
