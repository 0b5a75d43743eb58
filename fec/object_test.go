package fec

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"testing"
)

func newObjectPair(t *testing.T, info Transmission) (enc *ObjectEncoder, dec *ObjectDecoder, received []byte) {
	t.Helper()
	enc, err := NewObjectEncoder(info, pattern(int(info.Length)))
	must(t, err)
	received = bytes.Repeat([]byte{0xa5}, int(info.Length))
	dec, err = NewObjectDecoder(info, received)
	must(t, err)
	return enc, dec, received
}

// sendObject interleaves the blocks, loses one symbol in every so many, and checks
// what arrives.
func sendObject(t *testing.T, info Transmission, every uint32) {
	t.Helper()
	enc, dec, received := newObjectPair(t, info)
	for esi, done := uint32(0), false; !done; esi++ {
		if int(esi) > 2*info.SourceSymbols(0)+20 {
			t.Fatalf("%+v: not decoded", info)
		}
		for block := 0; block < info.Blocks && esi%every != 0; block++ {
			packet, err := enc.AppendPacket(nil, block, esi)
			must(t, err)
			done, err = dec.Add(packet)
			must(t, err)
		}
	}
	if !bytes.Equal(received, pattern(len(received))) {
		t.Fatalf("%+v: wrong object", info)
	}
}

// The information and packets behind these digests equal those of cberner/raptorq 2.0.1.
func TestObjectDigests(t *testing.T) {
	type digest struct {
		Transmission
		Encoded, SHA256 string
	}
	for _, want := range readLines[digest](t, "testdata/objects.jsonl") {
		encoded, err := want.MarshalBinary()
		must(t, err)
		var read Transmission
		must(t, read.UnmarshalBinary(encoded))
		if hex.EncodeToString(encoded) != want.Encoded || read != want.Transmission {
			t.Errorf("%+v is encoded as %x and read as %+v", want, encoded, read)
		}
		enc, _, _ := newObjectPair(t, read)
		var packets []byte
		for block := range read.Blocks {
			for esi := range uint32(read.SourceSymbols(block) + 5) {
				packets, err = enc.AppendPacket(packets, block, esi)
				must(t, err)
			}
		}
		if sum := sha256.Sum256(packets); hex.EncodeToString(sum[:]) != want.SHA256 {
			t.Errorf("%+v: digest %x", want, sum)
		}
		sendObject(t, read, 3)
	}
}

func TestNewTransmission(t *testing.T) {
	for _, c := range []struct {
		want   Transmission
		memory int
	}{
		{Transmission{1, 1200, 1, 1, 4}, 1 << 20},
		{Transmission{100_000, 1201, 1, 1, 1}, 1 << 20},
		{Transmission{100, 4, 3, 1, 4}, 40},                 // K' = 10 at most, for 25 symbols
		{Transmission{1_200_000, 1200, 1, 2, 4}, 700_000},   // 1,002 × 600 fits
		{Transmission{1 << 32, 1200, 64, 34, 4}, 2_040_000}, // 56,403 × 36 fits
	} {
		got, err := NewTransmission(c.want.Length, c.want.SymbolSize, c.memory)
		if err != nil || got != c.want {
			t.Errorf("got %+v, %v; want %+v", got, err, c.want)
		}
	}
	for _, memory := range []int{-1, 0, 319, 1000} {
		_, err := NewTransmission(1<<30, 1200, memory)
		wantError(t, err, "working memory")
	}
	_, err := NewTransmission(0, 1200, 1<<20)
	wantError(t, err, "object of 0 bytes")
}

func TestBadTransmission(t *testing.T) {
	for text, info := range map[string]Transmission{
		"symbol of 0":       {},
		"object of -1":      {-1, 8, 1, 1, 1},
		"object of 1099":    {1 << 40, 65535, 255, 1, 1},
		"alignment 0":       {100, 8, 1, 1, 0},
		"alignment 3":       {100, 8, 1, 1, 3},
		"alignment 256":     {100, 256, 1, 1, 256},
		"0 source blocks":   {100, 8, 0, 1, 4},
		"14 source blocks":  {100, 8, 14, 1, 4},
		"256 source blocks": {10000, 8, 256, 1, 4},
		"1 source blocks":   {MaxK + 1, 1, 1, 1, 1},
		"0 sub-blocks":      {100, 8, 1, 0, 4},
		"3 sub-blocks":      {100, 8, 1, 3, 4},
	} {
		_, err := info.MarshalBinary()
		wantError(t, err, text)
		_, err = NewObjectEncoder(info, nil)
		wantError(t, err, text)
		_, err = NewObjectDecoder(info, nil)
		wantError(t, err, text)
		if k := info.SourceSymbols(0); k != 0 {
			t.Errorf("%+v has a block of %d", info, k)
		}
	}
	wantError(t, new(Transmission).UnmarshalBinary(make([]byte, 11)), "11 bytes")
	_, err := NewObjectDecoder(Transmission{100, 8, 1, 1, 4}, make([]byte, 99))
	wantError(t, err, "99 bytes")
}

func TestPacketOfManySymbolsWithoutPadding(t *testing.T) {
	// Three symbols, with 5 bytes of padding. Sub-blocks push one into the second.
	for subBlocks, padding := range map[int]int{1: 5, 2: 4} {
		enc, dec, received := newObjectPair(t, Transmission{19, 8, 1, subBlocks, 4})
		packet := make([]byte, payloadIDSize)
		for esi := range uint32(3) {
			one, err := enc.AppendPacket(nil, 0, esi)
			must(t, err)
			packet = append(packet, one[payloadIDSize:]...)
		}
		_, err := dec.Add(packet[:len(packet)-padding-1])
		wantError(t, err, "cut short")
		done, err := dec.Add(packet[:len(packet)-padding])
		if err != nil || !done || !bytes.Equal(received, pattern(19)) {
			t.Errorf("N=%d: done %v, error %v, object %x", subBlocks, done, err, received)
		}
	}
}

func TestBadPackets(t *testing.T) {
	enc, dec, _ := newObjectPair(t, Transmission{3, 2, 1, 1, 1})
	for text, packet := range map[string][]byte{
		"no symbol":      {0, 0, 0, 0},
		"source block 1": {1, 0, 0, 0, 9, 9},
		"last ESI":       {0, 255, 255, 255, 9, 9, 9, 9},
		"symbol 0 of":    {0, 0, 0, 0, 9},
		"symbol 3 of":    {0, 0, 0, 2, 9, 9, 9},
	} {
		_, err := dec.Add(packet)
		wantError(t, err, text)
	}
	if dec.blocks[0] != nil {
		t.Error("a bad packet began a block")
	}
	kept, err := enc.AppendPacket([]byte{7}, 0, MaxESI+1)
	wantError(t, err, "last ESI")
	_, err = enc.AppendPacket(kept, -1, 0)
	wantError(t, err, "source block -1")
	if !bytes.Equal(kept, []byte{7}) {
		t.Errorf("a failed append left %v", kept)
	}
}
