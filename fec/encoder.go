package fec

import (
	"errors"
	"fmt"

	"github.com/bcdir/bcdir/fec/internal/code"
	"github.com/bcdir/bcdir/fec/internal/gf"
)

// An Encoder makes the encoding symbols of one source block at a time.
type Encoder struct {
	maxK, size int
	source     []byte // the caller's
	k          int
	params     code.Params
	large      *largeEncoder // made for the first block that has no generator
}

// largeEncoder holds a block's intermediate symbols, and the plan that made them.
type largeEncoder struct {
	solver       code.Solver
	planned      code.Params
	intermediate gf.Matrix
	solved       bool
	last         []byte // the last source symbol, padded
}

// NewEncoder returns an encoder for blocks of up to maxK symbols of symbolSize bytes.
func NewEncoder(maxK, symbolSize int) (*Encoder, error) {
	if err := checkShape(maxK, symbolSize); err != nil {
		return nil, err
	}
	return &Encoder{maxK: maxK, size: symbolSize}, nil
}

// Reset starts a new block. A short last symbol is zero-padded. The encoder refers
// to source, which must not change until the last call of Symbols for this block.
// After an error the encoder still has its previous block.
func (e *Encoder) Reset(source []byte) error {
	if len(source) == 0 || len(source) > e.maxK*e.size {
		return fmt.Errorf("fec: a source of %d bytes is outside 1 to %d (%d symbols of %d bytes)", len(source), e.maxK*e.size, e.maxK, e.size)
	}
	e.source = source
	if k := (len(source) + e.size - 1) / e.size; k != e.k {
		e.k, e.params = k, code.For(k)
	}
	if e.large != nil {
		e.large.solved = false
	}
	return nil
}

// Symbols fills dst with consecutive symbols, starting at firstESI. dst must hold a
// whole number of symbols and must not overlap the source. Several repair symbols
// cost less in one call than one by one.
func (e *Encoder) Symbols(dst []byte, firstESI uint32) error {
	if e.k == 0 {
		return errors.New("fec: the encoder has no block: call Reset first")
	}
	n := len(dst) / e.size
	if n*e.size != len(dst) {
		return fmt.Errorf("fec: a buffer of %d bytes is not a whole number of %d-byte symbols", len(dst), e.size)
	}
	if firstESI > MaxESI || n > MaxESI+1-int(firstESI) {
		return fmt.Errorf("fec: %d symbols from ESI %d go past the last ESI, %d", n, firstESI, MaxESI)
	}
	esi := int(firstESI)
	if esi < e.k {
		count := min(n, e.k-esi)
		plain := dst[:count*e.size]
		clear(plain[copy(plain, e.source[esi*e.size:]):])
		dst, esi, n = dst[len(plain):], esi+count, n-count
	}
	if n == 0 {
		return nil
	}
	out := gf.Matrix{Data: dst, Rows: n, Width: e.size, Stride: e.size}
	if isi := e.params.ISI(e.k, uint32(esi)); e.k <= code.MaxGeneratorK {
		e.repairSmall(&out, isi)
	} else {
		e.repairLarge(&out, isi)
	}
	return nil
}

// repairSmall makes repair symbols straight from the source.
func (e *Encoder) repairSmall(out *gf.Matrix, isi uint32) {
	generator := code.GeneratorFor(&e.params)
	if coefficients, ok := generator.Ready(isi, out.Rows); ok {
		e.combine(out, &coefficients)
		return
	}
	const group = 20
	w := borrowWorkspace()
	defer w.giveBack()
	for first := 0; first < out.Rows; first += group {
		part := out.Slice(first, min(group, out.Rows-first))
		w.coefficients.Resize(part.Rows, gf.Pad(e.k))
		for i := range part.Rows {
			generator.Coefficients(w.coefficients.Row(i), isi+uint32(first+i))
		}
		e.combine(&part, &w.coefficients)
	}
}

// combine sets out to coefficients × source. Padding is zero, and adds nothing.
func (e *Encoder) combine(out, coefficients *gf.Matrix) {
	whole := gf.Packed(e.source, e.size)
	if whole.Rows > 0 {
		gf.Mul(out, coefficients, &whole)
	} else {
		clear(out.Data[:out.Rows*e.size])
	}
	if rest := e.source[whole.Rows*e.size:]; len(rest) > 0 {
		head, column, last := out.Columns(0, len(rest)), coefficients.Columns(whole.Rows, 1), gf.Packed(rest, len(rest))
		gf.MulAdd(&head, &column, &last)
	}
}

// repairLarge makes repair symbols from the intermediate symbols, which the first
// call for a block works out.
func (e *Encoder) repairLarge(out *gf.Matrix, isi uint32) {
	if e.large == nil {
		e.large = &largeEncoder{last: make([]byte, e.size)}
	}
	l := e.large
	if l.planned != e.params {
		l.solver.PlanSource(e.params, &l.intermediate)
		l.planned = e.params
	}
	if !l.solved {
		clear(l.last[copy(l.last, e.source[(e.k-1)*e.size:]):])
		l.solver.Solve(&l.intermediate, e.size, func(i int) []byte {
			switch {
			case i < e.k-1:
				return e.source[i*e.size:]
			case i == e.k-1:
				return l.last
			}
			return nil
		})
		l.solved = true
	}
	for i := range out.Rows {
		l.solver.Symbol(out.Row(i), &l.intermediate, isi+uint32(i))
	}
}
