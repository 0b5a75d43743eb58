package fec_test

import (
	"fmt"
	"log"

	"github.com/bcdir/bcdir/fec"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	const k, size = 4, 5
	message := []byte("roadworks in 300 m")

	enc, err := fec.NewEncoder(k, size)
	check(err)
	check(enc.Reset(message))
	dec, err := fec.NewDecoder(k, size)
	check(err)
	check(dec.Reset(k))

	// Every other symbol is lost.
	symbol := make([]byte, size)
	for esi, done := uint32(0), false; !done; esi += 2 {
		check(enc.Symbols(symbol, esi))
		done, err = dec.Add(esi, symbol)
		check(err)
	}
	fmt.Printf("%s\n", dec.Source()[:len(message)])
	// Output: roadworks in 300 m
}

func ExampleObjectEncoder() {
	object := []byte("an object that any RaptorQ codec can read")
	info, err := fec.NewTransmission(int64(len(object)), 8, 1<<20)
	check(err)
	enc, err := fec.NewObjectEncoder(info, object)
	check(err)

	// The receiver learns info from its 12-byte encoding.
	received := make([]byte, info.Length)
	dec, err := fec.NewObjectDecoder(info, received)
	check(err)

	// Repair symbols alone will do.
	for esi, done := uint32(info.SourceSymbols(0)), false; !done; esi++ {
		for block := range info.Blocks {
			packet, err := enc.AppendPacket(nil, block, esi)
			check(err)
			done, err = dec.Add(packet)
			check(err)
		}
	}
	fmt.Printf("%s\n", received)
	// Output: an object that any RaptorQ codec can read
}
