package code_test

import (
	"bytes"
	"errors"
	"testing"

	"github.com/bcdir/bcdir/fec"
	"github.com/bcdir/bcdir/fec/internal/code"
)

func TestSymbolsPickedForTheirDegreeAreRefused(t *testing.T) {
	const k = 5000
	dec, err := fec.NewDecoder(k, 1)
	if err = errors.Join(err, dec.Reset(k)); err != nil {
		t.Fatal(err)
	}
	p := code.For(k)
	for esi, sent := uint32(k), 0; sent < k; esi++ {
		if p.Degree(p.ISI(k, esi)) >= 20 {
			_, err = dec.Add(esi, []byte{0})
			sent++
		}
	}
	if !errors.Is(err, code.ErrTooDense) {
		t.Fatalf("error is %v", err)
	}

	for esi := range uint32(k) {
		if done, err := dec.Add(esi+100, []byte{0}); err != nil || done != (esi == k-1) {
			t.Fatalf("afterwards, symbol %d: done %v, error %v", esi, done, err)
		}
	}
	if !bytes.Equal(dec.Source(), make([]byte, k)) {
		t.Fatal("wrong source")
	}
}
