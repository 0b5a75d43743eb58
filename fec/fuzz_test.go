package fec

import (
	"bytes"
	"testing"
)

// FuzzBlock sends runs of true symbols, as a script of (start, length) pairs says.
// Whatever comes out must be the source, and the source symbols must finish the block.
func FuzzBlock(f *testing.F) {
	f.Add(uint16(9), uint8(3), []byte{0, 4, 7, 3, 12, 3})
	f.Add(uint16(19), uint8(64), []byte{0, 10, 11, 1, 14, 3, 18, 2, 21, 2, 24, 1, 26, 1, 26, 1})
	f.Add(uint16(0), uint8(0), []byte{255, 2})
	f.Add(uint16(229), uint8(130), []byte{255, 200, 5, 40})
	f.Add(uint16(299), uint8(70), []byte{254, 100, 0, 201, 255, 9})
	f.Fuzz(func(t *testing.T, kSeed uint16, sizeSeed uint8, script []byte) {
		k, size := 1+int(kSeed%320), 1+int(sizeSeed)
		p := newPair(t, pattern(k*size-int(kSeed)%size), size)
		for script = script[:min(len(script), 64)]; len(script) >= 2; script = script[2:] {
			start := uint32(script[0])
			if start > 200 {
				start *= 65000
			}
			for i := range uint32(script[1]) {
				p.send(start + i)
			}
		}
		done := false
		for esi := range uint32(k) {
			done = p.send(esi)
		}
		if !done {
			t.Fatal("the source symbols did not complete the block")
		}
	})
}

// FuzzObject gives the object layer arbitrary transmission information and packets.
func FuzzObject(f *testing.F) {
	f.Add([]byte{0, 0, 0, 0, 100, 0, 0, 16, 2, 0, 3, 4}, append([]byte{1, 0, 0, 2}, make([]byte, 16)...))
	f.Add([]byte{0, 0, 0, 0, 3, 0, 0, 8, 1, 0, 1, 1}, []byte{0, 0, 0, 0, 1, 2, 3})
	f.Add([]byte{0, 0, 0, 0, 9, 0, 0, 1, 1, 0, 1, 1}, []byte{0, 255, 255, 255, 1, 2})
	f.Add(bytes.Repeat([]byte{255}, 12), []byte{})
	f.Fuzz(func(t *testing.T, information, packet []byte) {
		var info Transmission
		if info.UnmarshalBinary(information) != nil {
			return
		}
		again, err := info.MarshalBinary()
		must(t, err)
		if again[5] = information[5]; !bytes.Equal(again, information) { // reserved
			t.Fatalf("%x came back as %x", information, again)
		}
		if info.Length > 4000 {
			return
		}
		dec, err := NewObjectDecoder(info, make([]byte, info.Length))
		must(t, err)
		if done, err := dec.Add(packet); done && err != nil {
			t.Fatalf("a bad packet completed the object: %v", err)
		}
		sendObject(t, info, 2)
	})
}
