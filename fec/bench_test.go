package fec

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/klauspost/reedsolomon"
)

const benchSize = 1200

// newReedSolomon returns the rival on one core with its inversion cache off, and
// an encoded block. Past 256 shards it switches to its own FFT code.
func newReedSolomon(b *testing.B, k, parity int) (reedsolomon.Encoder, [][]byte) {
	rs, err := reedsolomon.New(k, parity, reedsolomon.WithMaxGoroutines(1), reedsolomon.WithInversionCache(false))
	must(b, err)
	size := benchSize
	if k+parity > 256 {
		size = (size + 63) &^ 63 // which that code requires
	}
	rng, shards := seeded(1), reedsolomon.AllocAligned(k+parity, size)
	for _, shard := range shards[:k] {
		copy(shard, randomBytes(rng, size))
	}
	must(b, rs.Encode(shards))
	return rs, shards
}

func benchEncode(b *testing.B, k, size, n int) {
	source := randomBytes(seeded(1), k*size)
	p := newPair(b, source, size)
	out := p.symbols(uint32(k), n)
	b.ReportAllocs()
	for b.Loop() {
		must(b, p.enc.Reset(source))
		must(b, p.enc.Symbols(out, uint32(k)))
	}
}

// BenchmarkEncode makes 10 repair symbols for a new block.
func BenchmarkEncode(b *testing.B) {
	for _, k := range []int{20, 40, 60, 230, 1000, 10000} {
		b.Run(fmt.Sprintf("K=%d/fec", k), func(b *testing.B) { benchEncode(b, k, benchSize, 10) })
		b.Run(fmt.Sprintf("K=%d/reedsolomon", k), func(b *testing.B) {
			rs, shards := newReedSolomon(b, k, 10)
			b.ReportAllocs()
			for b.Loop() {
				must(b, rs.Encode(shards))
			}
		})
	}
}

// BenchmarkEncodeShape varies the symbol size and the symbols in a call.
func BenchmarkEncodeShape(b *testing.B) {
	for _, size := range []int{37, 1024, 1153, 1429} {
		for _, n := range []int{1, 3, 10} {
			b.Run(fmt.Sprintf("K=85/T=%d/n=%d", size, n), func(b *testing.B) { benchEncode(b, 85, size, n) })
		}
	}
}

// losses hands out a new choice of lost source symbols each time.
type losses struct {
	order []int
	lost  []bool
	count int
	intN  func(int) int
}

func newLosses(k, count int) *losses {
	rng := seeded(2)
	return &losses{rng.Perm(k), make([]bool, k), count, rng.IntN}
}

func (l *losses) next() []bool {
	clear(l.lost)
	for i := range l.count {
		j := i + l.intN(len(l.order)-i)
		l.order[i], l.order[j] = l.order[j], l.order[i]
		l.lost[l.order[i]] = true
	}
	return l.lost
}

// decode feeds p's decoder the source symbols that are not lost, then repair symbols
// until it is done. symbols holds the block's first symbols, in order.
func (p *pair) decode(symbols []byte, lost []bool) {
	must(p.t, p.dec.Reset(p.k))
	for esi, done := 0, false; !done; esi++ {
		if esi >= p.k || !lost[esi] {
			var err error
			done, err = p.dec.Add(uint32(esi), symbols[esi*p.size:][:p.size])
			must(p.t, err)
		}
	}
}

func benchDecode(b *testing.B, k, lost int) {
	p := newPair(b, randomBytes(seeded(1), k*benchSize), benchSize)
	symbols, patterns := p.symbols(0, k+lost+10), newLosses(k, lost)
	for range 3 {
		p.decode(symbols, patterns.next())
	}
	b.ReportAllocs()
	for b.Loop() {
		p.decode(symbols, patterns.next())
	}
	if !bytes.Equal(p.dec.Source(), p.source) {
		b.Fatal("wrong source")
	}
}

// BenchmarkDecode recovers a block, with a new pattern of loss each time. The time
// of fec includes copying every symbol in, which reedsolomon is spared.
func BenchmarkDecode(b *testing.B) {
	for _, k := range []int{20, 40, 60, 230, 1000, 10000} {
		for _, percent := range []int{10, 30} {
			lost := k * percent / 100
			name := fmt.Sprintf("K=%d/lost=%d", k, percent)
			b.Run(name+"/fec", func(b *testing.B) { benchDecode(b, k, lost) })
			b.Run(name+"/reedsolomon", func(b *testing.B) {
				rs, shards := newReedSolomon(b, k, lost)
				patterns := newLosses(k, lost)
				b.ReportAllocs()
				for b.Loop() {
					for i, lost := range patterns.next() {
						if lost {
							shards[i] = shards[i][:0]
						}
					}
					must(b, rs.ReconstructData(shards))
				}
			})
		}
	}
}

func BenchmarkLargestBlock(b *testing.B) {
	b.Run("encode", func(b *testing.B) { benchEncode(b, MaxK, benchSize, 10) })
	b.Run("decode", func(b *testing.B) { benchDecode(b, MaxK, MaxK/10) })
}

// BenchmarkFailureRate counts the blocks that K, K+1 and K+2 symbols do not decode,
// when the symbols are drawn at random from the first 2K.
func BenchmarkFailureRate(b *testing.B) {
	for _, k := range []int{20, 40, 60, 100, 1000} {
		b.Run(fmt.Sprintf("K=%d", k), func(b *testing.B) {
			rng := seeded(3)
			p := newPair(b, randomBytes(rng, k*64), 64)
			symbols, order := p.symbols(0, 2*k), rng.Perm(2*k)
			var failed [3]int
			for b.Loop() {
				must(b, p.dec.Reset(k))
				for i, done := 0, false; !done; i++ {
					if extra := i - k; extra >= 0 && extra < len(failed) {
						failed[extra]++
					}
					j := i + rng.IntN(len(order)-i)
					order[i], order[j] = order[j], order[i]
					var err error
					done, err = p.dec.Add(uint32(order[i]), symbols[order[i]*p.size:][:p.size])
					must(b, err)
				}
				if !bytes.Equal(p.dec.Source(), p.source) {
					b.Fatal("wrong source")
				}
			}
			for extra, n := range failed {
				b.ReportMetric(float64(n), fmt.Sprintf("failed@K+%d", extra))
			}
		})
	}
}
