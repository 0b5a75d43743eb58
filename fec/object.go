package fec

import (
	"encoding/binary"
	"fmt"
	"slices"
)

// An ObjectEncoder makes the packets of RFC 6330 section 4.4 for an object of one
// or more source blocks, in the form that other RaptorQ codecs read.
type ObjectEncoder struct {
	t      Transmission
	object []byte
	blocks []*Encoder // each made on first use
}

// NewObjectEncoder returns an encoder that refers to object, which must not change
// while the encoder is in use.
func NewObjectEncoder(t Transmission, object []byte) (*ObjectEncoder, error) {
	if err := t.checkBuffer(object); err != nil {
		return nil, err
	}
	return &ObjectEncoder{t, object, make([]*Encoder, t.Blocks)}, nil
}

func (t Transmission) checkBuffer(object []byte) error {
	if err := t.check(); err != nil {
		return err
	}
	if int64(len(object)) != t.Length {
		return fmt.Errorf("fec: the object has %d bytes, but its transmission information says %d", len(object), t.Length)
	}
	return checkShape(t.SourceSymbols(0), t.SymbolSize)
}

func (t Transmission) checkBlock(block int) error {
	if block < 0 || block >= t.Blocks {
		return fmt.Errorf("fec: source block %d is outside 0 to %d", block, t.Blocks-1)
	}
	return nil
}

// AppendPacket appends a 4-byte payload id and the symbol that it names. On error
// it returns dst as it was.
func (e *ObjectEncoder) AppendPacket(dst []byte, block int, esi uint32) ([]byte, error) {
	if err := e.t.checkBlock(block); err != nil {
		return dst, err
	}
	if e.blocks[block] == nil {
		encoder := &Encoder{maxK: e.t.SourceSymbols(block), size: e.t.SymbolSize}
		if err := encoder.Reset(e.source(block)); err != nil {
			return dst, err
		}
		e.blocks[block] = encoder
	}
	n := payloadIDSize + e.t.SymbolSize
	grown := slices.Grow(dst, n)[:len(dst)+n]
	packet := grown[len(dst):]
	if err := e.blocks[block].Symbols(packet[payloadIDSize:], esi); err != nil {
		return dst, err
	}
	binary.BigEndian.PutUint32(packet, uint32(block)<<24|esi)
	return grown, nil
}

// source returns a block's symbols. The code treats every byte position of a symbol
// alike, so coding the interleaved sub-blocks together equals coding each alone.
func (e *ObjectEncoder) source(block int) []byte {
	plain := e.t.blockOf(e.object, block)
	if e.t.SubBlocks == 1 {
		return plain
	}
	k := e.t.SourceSymbols(block)
	symbols := make([]byte, k*e.t.SymbolSize)
	e.t.eachSubSymbol(k, func(inObject, inSymbols, n int) {
		copy(symbols[inSymbols:][:n], plain[min(inObject, len(plain)):])
	})
	return symbols
}

// An ObjectDecoder recovers an object from the packets of any RFC 6330 encoder. It
// holds the symbols of each block from its first packet until it is complete.
type ObjectDecoder struct {
	t       Transmission
	object  []byte
	blocks  []*Decoder // of those that are begun and not complete
	done    []bool
	pending int    // blocks not complete
	padded  []byte // a symbol that came without its padding
}

// NewObjectDecoder returns a decoder that fills object, which must be t.Length bytes
// long. The caller thereby decides how large an object it will accept.
func NewObjectDecoder(t Transmission, object []byte) (*ObjectDecoder, error) {
	if err := t.checkBuffer(object); err != nil {
		return nil, err
	}
	return &ObjectDecoder{t, object, make([]*Decoder, t.Blocks), make([]bool, t.Blocks), t.Blocks, make([]byte, t.SymbolSize)}, nil
}

// Add takes a packet, and reports whether the object is complete. A packet is a
// payload id and one or more consecutive symbols; the last may lack its padding.
// A malformed packet changes nothing.
func (d *ObjectDecoder) Add(packet []byte) (done bool, err error) {
	block, esi, symbols, err := d.parse(packet)
	for ; err == nil && len(symbols) > 0 && !d.done[block]; esi++ {
		symbol := symbols[:min(len(symbols), d.t.SymbolSize)]
		symbols = symbols[len(symbol):]
		if len(symbol) < d.t.SymbolSize {
			clear(d.padded[copy(d.padded, symbol):])
			symbol = d.padded
		}
		err = d.addSymbol(block, esi, symbol)
	}
	return d.pending == 0, err
}

func (d *ObjectDecoder) parse(packet []byte) (block int, esi uint32, symbols []byte, err error) {
	if len(packet) <= payloadIDSize {
		return 0, 0, nil, fmt.Errorf("fec: a packet of %d bytes holds no symbol", len(packet))
	}
	block, esi, symbols = int(packet[0]), binary.BigEndian.Uint32(packet)&MaxESI, packet[payloadIDSize:]
	if err := d.t.checkBlock(block); err != nil {
		return 0, 0, nil, err
	}
	more := (len(symbols) - 1) / d.t.SymbolSize
	if more > MaxESI-int(esi) {
		return 0, 0, nil, fmt.Errorf("fec: %d symbols from ESI %d go past the last ESI, %d", more+1, esi, MaxESI)
	}
	last, n := int(esi)+more, len(symbols)-more*d.t.SymbolSize
	if n < d.t.SymbolSize && (last >= d.t.SourceSymbols(block) || n < d.t.unpadded(block, last)) {
		return 0, 0, nil, fmt.Errorf("fec: symbol %d of block %d is cut short at %d of %d bytes", last, block, n, d.t.SymbolSize)
	}
	return block, esi, symbols, nil
}

func (d *ObjectDecoder) addSymbol(block int, esi uint32, symbol []byte) error {
	if d.blocks[block] == nil {
		k := d.t.SourceSymbols(block)
		decoder := &Decoder{maxK: k, store: store{size: d.t.SymbolSize}}
		if err := decoder.Reset(k); err != nil {
			return err
		}
		d.blocks[block] = decoder
	}
	done, err := d.blocks[block].Add(esi, symbol)
	if !done {
		return err
	}
	plain, symbols := d.t.blockOf(d.object, block), d.blocks[block].Source()
	d.t.eachSubSymbol(d.t.SourceSymbols(block), func(inObject, inSymbols, n int) {
		copy(plain[min(inObject, len(plain)):], symbols[inSymbols:][:n])
	})
	d.blocks[block], d.done[block] = nil, true
	d.pending--
	return nil
}
