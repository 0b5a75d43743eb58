package fec

import (
	"bytes"
	"fmt"
	"math"
	"testing"
)

func TestEverySmallKRoundTrips(t *testing.T) {
	rng := seeded(2)
	for k := 1; k <= 270; k++ {
		size := 1 + rng.IntN(100)
		p := newPair(t, randomBytes(rng, k*size-rng.IntN(size)), size)
		done := false
		for _, esi := range rng.Perm(k + 4 + rng.IntN(k))[:k+4] {
			done = p.send(uint32(esi), uint32(esi))
		}
		if !done {
			t.Fatalf("K=%d: not decoded from K+4 symbols", k)
		}
	}
}

func TestRepairSymbolsAloneDecode(t *testing.T) {
	rng := seeded(3)
	for _, c := range []struct{ k, size int }{
		{1, 1}, {2, MaxSymbolSize}, {10, 2*stripWidth + 1}, {60, stripWidth + 70}, {257, 65}, {258, 65}, {1000, 130}, {MaxK, 1},
	} {
		p := newPair(t, randomBytes(rng, c.k*c.size), c.size)
		done := false
		for i := range c.k + 3 {
			done = p.send(uint32(MaxESI - 7*i))
		}
		if !done {
			t.Errorf("K=%d T=%d: not decoded", c.k, c.size)
		}
	}
}

func TestOneCallEqualsMany(t *testing.T) {
	rng := seeded(4)
	for _, k := range []int{1, 13, 230, 300} {
		p := newPair(t, randomBytes(rng, k*67-5), 67)
		all := p.symbols(0, k+300)
		if !bytes.Equal(all[:k*67], p.source) {
			t.Fatalf("K=%d: the first K symbols are not the padded source", k)
		}
		padded := newPair(t, p.source, 67)
		for esi := 0; esi < k+290; {
			n := 1 + rng.IntN(10)
			if want := all[esi*67:][:n*67]; !bytes.Equal(p.symbols(uint32(esi), n), want) || !bytes.Equal(padded.symbols(uint32(esi), n), want) {
				t.Fatalf("K=%d: %d symbols from %d differ", k, n, esi)
			}
			esi += n
		}
	}
}

// Parallel, so that the race detector sees the shared generators and workspaces.
func TestReuseLeavesNothingBehind(t *testing.T) {
	for seed := range uint64(6) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			rng, size := seeded(seed), 40+int(seed)*9
			p := newPair(t, make([]byte, 320*size), size)
			for range 15 {
				source := randomBytes(rng, 1+rng.IntN(320*size))
				fresh := newPair(t, source, size)
				p.k, p.source = fresh.k, fresh.source
				must(t, p.enc.Reset(source))
				must(t, p.dec.Reset(p.k))
				if !bytes.Equal(p.symbols(uint32(p.k), 3), fresh.symbols(uint32(p.k), 3)) {
					t.Fatalf("K=%d: a used encoder differs from a new one", p.k)
				}
				// Some blocks are given up half way.
				count, done := []int{p.k / 2, p.k + 4}[rng.IntN(2)], false
				for _, esi := range rng.Perm(p.k*4/3 + 4)[:count] {
					done = p.send(uint32(esi))
				}
				if done != (count > p.k) {
					t.Fatalf("K=%d: done is %v after %d symbols", p.k, done, count)
				}
			}
		})
	}
}

func TestSurplusChangesNothing(t *testing.T) {
	p := newPair(t, pattern(10*16), 16)
	p.send(0, 1, 2, 3, 7, 8, 9, 12, 13, 14) // a set that has crashed another codec
	p.send(15, 16, 17)
	for esi := range uint32(1000) {
		if done, err := p.dec.Add(esi, make([]byte, 16)); !done || err != nil {
			t.Fatalf("ESI %d: done %v, error %v", esi, done, err)
		}
	}
	if !bytes.Equal(p.dec.Source(), p.source) {
		t.Fatal("the source changed")
	}
}

func TestBadShapes(t *testing.T) {
	for _, c := range []struct {
		k, size int
		text    string
	}{{0, 8, "block of 0"}, {-1, 8, "block of -1"}, {MaxK + 1, 8, "block of 56404"}, {1, 0, "symbol of 0"}, {1, 65536, "symbol of 65536"}} {
		_, err := NewEncoder(c.k, c.size)
		wantError(t, err, c.text)
		_, err = NewDecoder(c.k, c.size)
		wantError(t, err, c.text)
	}
	if _, err := NewDecoder(MaxK, MaxSymbolSize); (err != nil) != (math.MaxInt == math.MaxInt32) {
		t.Errorf("the largest block: %v", err)
	}
}

func TestBadCallsChangeNothing(t *testing.T) {
	enc, err := NewEncoder(4, 8)
	must(t, err)
	wantError(t, enc.Symbols(make([]byte, 8), 0), "Reset")
	dec, err := NewDecoder(4, 8)
	must(t, err)
	_, err = dec.Add(0, make([]byte, 8))
	wantError(t, err, "Reset")

	p := newPair(t, pattern(32), 8)
	p.send(0, 9)
	wantError(t, p.enc.Reset(nil), "0 bytes")
	wantError(t, p.enc.Reset(make([]byte, 33)), "33 bytes")
	wantError(t, p.enc.Symbols(make([]byte, 9), 0), "whole number")
	wantError(t, p.enc.Symbols(make([]byte, 16), MaxESI), "last ESI")
	wantError(t, p.enc.Symbols(make([]byte, 8), math.MaxUint32), "last ESI")
	must(t, p.enc.Symbols(nil, 7))
	wantError(t, p.dec.Reset(0), "0 symbols")
	wantError(t, p.dec.Reset(5), "5 symbols")
	for _, n := range []int{0, 7, 9} {
		_, err = p.dec.Add(1, make([]byte, n))
		wantError(t, err, fmt.Sprintf("has %d bytes", n))
	}
	for _, esi := range []uint32{MaxESI + 1, math.MaxUint32} {
		_, err = p.dec.Add(esi, make([]byte, 8))
		wantError(t, err, "past the last")
	}
	if p.send(1) || !p.send(MaxESI) {
		t.Error("the block did not complete at its fourth good symbol")
	}
}

func TestNoAllocationOnceWarm(t *testing.T) {
	const size = 70
	p := newPair(t, pattern(400*size), size)
	source, out := p.source, make([]byte, 10*size)
	type block struct {
		symbols []byte
		lost    []bool
	}
	var blocks []block
	for _, c := range [][2]int{{1, 1}, {40, 12}, {230, 10}, {230, 200}, {400, 40}} {
		must(t, p.enc.Reset(source[:c[0]*size-3]))
		blocks = append(blocks, block{p.symbols(0, c[0]+c[1]+5), newLosses(c[0], c[1]).next()})
	}
	allocations := testing.AllocsPerRun(2, func() {
		for _, b := range blocks {
			p.k = len(b.lost)
			must(t, p.enc.Reset(source[:p.k*size-3]))
			must(t, p.enc.Symbols(out, uint32(p.k)))
			must(t, p.enc.Symbols(out, 5000))
			p.decode(b.symbols, b.lost)
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}
