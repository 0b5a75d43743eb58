package fec

import (
	"encoding/hex"
	"testing"
)

func TestVectors(t *testing.T) {
	type vector struct {
		K, T    int
		Source  string
		Symbols map[uint32]string
	}
	for _, v := range readLines[vector](t, "testdata/vectors.jsonl") {
		source, err := hex.DecodeString(v.Source)
		must(t, err)
		p := newPair(t, source, v.T)
		for esi, want := range v.Symbols {
			if got := hex.EncodeToString(p.symbols(esi, 1)); got != want {
				t.Fatalf("K=%d T=%d ESI=%d:\n got %s\nwant %s", v.K, v.T, esi, got, want)
			}
			p.send(esi)
		}
		for esi := uint32(v.K - 1); !p.send(esi); {
			esi--
		}
	}
}

func TestRankCases(t *testing.T) {
	type rankCase struct {
		K         int
		ESIs      []uint32
		Decodable bool
	}
	rng := seeded(1)
	for _, c := range readLines[rankCase](t, "testdata/rank-cases.jsonl") {
		p := newPair(t, randomBytes(rng, c.K*70), 70)
		for range 20 {
			must(t, p.dec.Reset(c.K))
			if done := p.send(c.ESIs...); done != c.Decodable {
				t.Fatalf("K=%d %v: done is %v", c.K, c.ESIs, done)
			}
			if !p.send(1000, 1001, 1002) {
				t.Fatalf("K=%d %v: three more symbols did not complete it", c.K, c.ESIs)
			}
			rng.Shuffle(len(c.ESIs), func(i, j int) { c.ESIs[i], c.ESIs[j] = c.ESIs[j], c.ESIs[i] })
		}
	}
}

func TestEveryKRoundTrips(t *testing.T) {
	rng := seeded(2)
	for k := 1; k <= 300; k++ {
		size := 1 + rng.IntN(200)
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
