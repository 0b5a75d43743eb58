package fec

import (
	"bufio"
	"bytes"
	"encoding/json"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
)

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 6330)) }

func randomBytes(rng *rand.Rand, n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(rng.Uint32())
	}
	return b
}

// pattern returns bytes that are easy to make in any language.
func pattern(n int) []byte {
	b, x := make([]byte, n), uint32(1)
	for i := range b {
		x = x*1664525 + 1013904223
		b[i] = byte(x >> 24)
	}
	return b
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("error is %v, want one with %q", err, text)
	}
}

func must(t testing.TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

func readLines[T any](t *testing.T, path string) []T {
	t.Helper()
	file, err := os.Open(path)
	must(t, err)
	defer file.Close()
	var all []T
	for lines := json.NewDecoder(bufio.NewReader(file)); lines.More(); {
		var one T
		must(t, lines.Decode(&one))
		all = append(all, one)
	}
	if len(all) == 0 {
		t.Fatalf("%s is empty", path)
	}
	return all
}

// A pair is an encoder and a decoder of the same block.
type pair struct {
	t       testing.TB
	k, size int
	source  []byte // with its padding
	enc     *Encoder
	dec     *Decoder
}

func newPair(t testing.TB, source []byte, size int) *pair {
	t.Helper()
	p := &pair{t: t, k: (len(source) + size - 1) / size, size: size}
	p.source = append(bytes.Clone(source), make([]byte, p.k*size-len(source))...)
	var err error
	p.enc, err = NewEncoder(p.k, size)
	must(t, err)
	p.dec, err = NewDecoder(p.k, size)
	must(t, err)
	must(t, p.enc.Reset(source))
	must(t, p.dec.Reset(p.k))
	return p
}

func (p *pair) symbols(first uint32, n int) []byte {
	out := bytes.Repeat([]byte{0xa5}, n*p.size)
	must(p.t, p.enc.Symbols(out, first))
	return out
}

// send passes symbols across. It fails the test if the block comes out wrong or early.
func (p *pair) send(esis ...uint32) (done bool) {
	for _, esi := range esis {
		var err error
		done, err = p.dec.Add(esi, p.symbols(esi, 1))
		must(p.t, err)
	}
	if got := p.dec.Source(); done && !bytes.Equal(got, p.source) || !done && got != nil {
		p.t.Helper()
		p.t.Fatalf("K=%d T=%d: wrong source, with done=%v", p.k, p.size, done)
	}
	return done
}
