package fec

import (
	"crypto/sha256"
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

// The symbols behind these digests equal those of cberner/raptorq 2.0.1. They cover
// both sides of the generator's limit, and the K that other codecs have got wrong:
// where P is prime (49 to 55, 63 to 75) and where exponents pass 255 (236 on).
func TestDigests(t *testing.T) {
	type digest struct {
		K      int
		SHA256 string
	}
	const size = 8
	for _, want := range readLines[digest](t, "testdata/digests.jsonl") {
		p := newPair(t, pattern(want.K*size), size)
		sum := sha256.Sum256(append(p.symbols(uint32(want.K), 20), p.symbols(MaxESI-4, 5)...))
		if got := hex.EncodeToString(sum[:]); got != want.SHA256 {
			t.Errorf("K=%d: digest %s, want %s", want.K, got, want.SHA256)
		}
	}
}
