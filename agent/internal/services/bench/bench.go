// Package bench times the arithmetic that a node does for each object.
package bench

import (
	"bytes"
	"errors"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"time"

	"github.com/bcdir/bcdir/fec"
	"github.com/bcdir/bcdir/lints"
)

const (
	symbolSize    = 1200
	repairSymbols = 10
	features      = 70
	batches       = 9
)

var blockSizes = []int{20, 40, 60}

// Report holds median times, in microseconds on one core.
type Report struct {
	Arch          string  `json:"arch"`
	Kernel        string  `json:"kernel"`
	SymbolBytes   int     `json:"symbol_bytes"`
	RepairSymbols int     `json:"repair_symbols"`
	Blocks        []Block `json:"blocks"`
	Features      int     `json:"features"`
	RoundUS       float64 `json:"round_us"`
}

// Block is the cost of one block of K symbols.
type Block struct {
	K          int     `json:"k"`
	EncodeUS   float64 `json:"encode_us"`
	Decode10US float64 `json:"decode_10_us"` // with 10% of the source symbols lost
	Decode30US float64 `json:"decode_30_us"`
}

// Run takes every measurement in about the given time.
func Run(total time.Duration) (Report, error) {
	r := Report{Arch: runtime.GOARCH, Kernel: fec.Kernel(), SymbolBytes: symbolSize, RepairSymbols: repairSymbols, Features: features}
	b := bench{each: total / time.Duration(3*len(blockSizes)+1), rng: rand.New(rand.NewPCG(1, 1))}
	for _, k := range blockSizes {
		block, err := b.block(k)
		if err != nil {
			return r, err
		}
		r.Blocks = append(r.Blocks, block)
	}
	r.RoundUS = b.round()
	return r, b.err
}

type bench struct {
	each time.Duration // for one measurement
	rng  *rand.Rand
	err  error // the first that a timed step met
}

// time returns the median over several batches of the microseconds that step takes.
func (b *bench) time(step func() error) float64 {
	var means [1 + batches]float64
	for i := range means {
		for start, n := time.Now(), 1.0; b.err == nil; n++ {
			b.err = step()
			if spent := time.Since(start); spent >= b.each/time.Duration(len(means)) {
				means[i] = float64(spent.Nanoseconds()) / n
				break
			}
		}
	}
	warm := means[1:]
	slices.Sort(warm)
	return math.Round(warm[batches/2]/10) / 100
}

func (b *bench) block(k int) (Block, error) {
	source, coded := make([]byte, k*symbolSize), make([]byte, 2*k*symbolSize)
	for i := range source {
		source[i] = byte(b.rng.Uint32())
	}
	encoder, err := fec.NewEncoder(k, symbolSize)
	if err != nil {
		return Block{}, err
	}
	decoder, err := fec.NewDecoder(k, symbolSize)
	if err != nil {
		return Block{}, err
	}
	encode := func(dst []byte, first int) error {
		if err := encoder.Reset(source); err != nil {
			return err
		}
		return encoder.Symbols(dst, uint32(first))
	}
	block := Block{K: k, EncodeUS: b.time(func() error { return encode(coded[:repairSymbols*symbolSize], k) })}
	if err := encode(coded, 0); err != nil {
		return block, err
	}
	for _, loss := range []struct {
		symbols int
		cost    *float64
	}{{k / 10, &block.Decode10US}, {3 * k / 10, &block.Decode30US}} {
		*loss.cost = b.time(b.decoding(decoder, coded, k, loss.symbols))
		if b.err == nil && !bytes.Equal(decoder.Source(), source) {
			return block, errors.New("the decoder gave wrong bytes on this processor; a build with -tags noasm avoids its vector code")
		}
	}
	return block, b.err
}

// decoding returns a step that decodes a block, with other symbols lost each time.
func (b *bench) decoding(decoder *fec.Decoder, coded []byte, k, lost int) func() error {
	ids := make([]int, len(coded)/symbolSize)
	for i := range ids {
		ids[i] = i
	}
	return func() error {
		for i := range lost {
			j := i + b.rng.IntN(k-i)
			ids[i], ids[j] = ids[j], ids[i]
		}
		if err := decoder.Reset(k); err != nil {
			return err
		}
		for _, id := range ids[lost:] {
			if done, err := decoder.Add(uint32(id), coded[id*symbolSize:][:symbolSize]); done || err != nil {
				return err
			}
		}
		return errors.New("the decoder did not finish a block")
	}
}

// round times one draw from the posterior and one update.
func (b *bench) round() float64 {
	model, err := lints.New(lints.Config{Features: features, Discount: 0.99, Ridge: 1, Sigma: 0.2})
	if err != nil {
		b.err = err
		return 0
	}
	theta, seen := make([]float64, features), make([]float64, features)
	return b.time(func() error {
		model.Sample(theta, b.rng)
		for i := range seen {
			seen[i] = b.rng.Float64()
		}
		return model.Update(seen, b.rng.Float64())
	})
}
