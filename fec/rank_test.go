package fec

import (
	"bytes"
	"testing"
)

// An oracle follows the rank of a set of symbols by plain Gaussian elimination.
type oracle map[int][]byte // reduced rows, by their leading column

func times(a, b byte) (product byte) {
	for ; b != 0; b >>= 1 {
		product ^= a * (b & 1)
		a = a<<1 ^ a>>7*0x1d
	}
	return product
}

func (o oracle) add(row []byte) (rank int) {
	for col := range row {
		lead, pivot := row[col], o[col]
		if lead == 0 {
			continue
		}
		if pivot == nil {
			o[col] = row
			break
		}
		for i := range row {
			row[i] = times(row[i], pivot[col]) ^ times(pivot[i], lead)
		}
	}
	return len(o)
}

// unitPair returns a block in which only the lost symbols are not zero, each a unit
// vector. A symbol's contents are then its coefficients over the lost symbols.
func unitPair(t *testing.T, k int, lost []int) *pair {
	source := make([]byte, k*len(lost))
	for i, esi := range lost {
		source[esi*len(lost)+i] = 1
	}
	return newPair(t, source, len(lost))
}

// The decoder must finish at the very symbol that gives full rank, and keep its
// memory bounded, however many symbols before it add nothing.
func TestDoneExactlyAtFullRank(t *testing.T) {
	rng := seeded(5)
	for _, c := range []struct{ k, lost int }{{5, 1}, {10, 10}, {20, 6}, {60, 3}, {150, 140}, {257, 2}, {258, 1}, {300, 4}, {300, 20}} {
		order := rng.Perm(c.k)
		lost, arrive := order[:c.lost], order[c.lost:]
		units, p := unitPair(t, c.k, lost), newPair(t, randomBytes(rng, c.k*65), 65)

		// Symbols that say nothing about the first lost one can never complete the block.
		esis := append([]int(nil), arrive...)
		for esi := c.k; len(esis) < c.k+20; esi++ {
			if units.symbols(uint32(esi), 1)[0] == 0 {
				esis = append(esis, esi)
			}
		}
		esis = append(esis, esis[len(esis)-5:]...)
		rng.Shuffle(len(esis), func(i, j int) { esis[i], esis[j] = esis[j], esis[i] })
		ranks := oracle{}
		for _, esi := range esis {
			ranks.add(units.symbols(uint32(esi), 1))
			if p.send(uint32(esi)) {
				t.Fatalf("K=%d: done without full rank", c.k)
			}
		}
		if slots := len(p.dec.store.esis); slots >= 2*c.k || c.k <= 257 && slots != c.k {
			t.Errorf("K=%d: the decoder has %d slots", c.k, slots)
		}
		for esi, done := uint32(1<<20), false; !done; esi++ {
			rank := ranks.add(units.symbols(esi, 1))
			if done = p.send(esi); done != (rank == c.lost) {
				t.Fatalf("K=%d: done is %v at rank %d of %d", c.k, done, rank, c.lost)
			}
		}
	}
}

func TestFailureRateAtK(t *testing.T) {
	const k, trials = 20, 4000
	rng := seeded(6)
	p := newPair(t, pattern(k*64), 64)
	symbols, failed := p.symbols(0, 2*k), 0
	for range trials {
		must(t, p.dec.Reset(k))
		for _, esi := range rng.Perm(2 * k)[:k] {
			_, err := p.dec.Add(uint32(esi), symbols[esi*64:][:64])
			must(t, err)
		}
		if got := p.dec.Source(); got == nil {
			failed++
		} else if !bytes.Equal(got, p.source) {
			t.Fatal("wrong source")
		}
	}
	if failed == 0 || failed > trials/100 {
		t.Errorf("%d of %d failed; RFC 6330 section 5.8 allows 1 in 100", failed, trials)
	}
}
