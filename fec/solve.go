package fec

import (
	"fmt"
	"slices"

	"github.com/bcdir/bcdir/fec/internal/code"
	"github.com/bcdir/bcdir/fec/internal/gf"
)

// solveSmall decodes a block that has a generator, by whichever method costs less.
// It returns how many more symbols it needs.
func (d *Decoder) solveSmall() (short int) {
	w := borrowWorkspace()
	defer w.giveBack()
	if d.store.missing >= sparseFrom(d.store.size) {
		// A set that falls short goes on to the dense method, which frees a slot for
		// each symbol that it still needs.
		if short, err := d.planSparse(w); short == 0 && err == nil {
			d.solveSparse(w)
			return 0
		}
	}
	return d.solveDense(w)
}

// sparseFrom is the number of missing symbols from which inactivation decoding costs
// less than the generator, as measured with AVX2 and without. Its plan costs the same
// for any symbol size.
func sparseFrom(symbolSize int) int {
	if gf.Kernel() == "portable" {
		return 25 // multiplying is dear, and the generator does nothing else
	}
	return 35 + 6500/gf.Pad(symbolSize)
}

// solveLarge decodes a block that has no generator. It returns how many more
// symbols it needs.
func (d *Decoder) solveLarge() (short int, err error) {
	if d.large == nil {
		d.large = new(workspace)
	}
	s, w := &d.store, d.large
	drop := func(i int) {
		if i < len(w.slots) && s.holdsRepair(w.slots[i]) {
			s.esis[w.slots[i]] = vacant
		}
	}
	switch short, err = d.planSparse(w); {
	case err != nil:
		for i := range w.slots {
			drop(i)
		}
		return s.missing, fmt.Errorf("fec: %w: they were dropped, and the block needs %d other symbols", err, s.missing)
	case short > 0:
		w.solver.Redundant(drop)
	default:
		d.solveSparse(w)
	}
	return short, nil
}

// solveDense recovers e missing symbols from the generator's rows for the e repair
// symbols that sit in their slots, in e·k multiplications of a symbol. It returns
// how many more symbols it needs.
func (d *Decoder) solveDense(w *workspace) (short int) {
	s, m := &d.store, &w.coefficients
	generator := code.GeneratorFor(&d.params)
	m.Resize(s.missing, gf.Pad(s.k))
	slots := slices.Grow(w.slots[:0], code.MaxGeneratorK) // of each row's repair symbol
	w.slots = slots
	for slot, esi := range s.esis {
		if esi != uint32(slot) {
			generator.Coefficients(m.Row(len(slots)), d.params.ISI(s.k, esi))
			w.pivoted[len(slots)] = false
			slots = append(slots, slot)
		}
	}

	// Solve each row for the source symbol whose slot it sits in. The matrix then
	// takes the slots as they stand to the missing symbols.
	for row := range slots {
		other := row
		if coefficients := m.Row(row); coefficients[slots[row]] == 0 {
			for other = 0; other < len(slots) && (w.pivoted[other] || coefficients[slots[other]] == 0); {
				other++
			}
		}
		if other == len(slots) {
			s.esis[slots[row]] = vacant
			short++
			continue
		}
		if other != row {
			s.swap(slots[row], slots[other])
			slots[row], slots[other] = slots[other], slots[row]
		}
		m.Exchange(row, slots[row], w.scratch[:])
		w.pivoted[row] = true
	}
	if short > 0 {
		return short
	}

	held := gf.Packed(s.data, s.size)
	for offset := 0; offset < s.size; offset += stripWidth {
		strip := held.Columns(offset, min(stripWidth, s.size-offset))
		w.symbols.Resize(len(slots), strip.Width)
		gf.Mul(&w.symbols, m, &strip)
		for row, slot := range slots {
			copy(strip.Row(slot), w.symbols.Row(row))
		}
	}
	return 0
}

// planSparse prepares to solve by way of the intermediate symbols, at a cost that
// hardly depends on how many are missing. It returns how many more symbols it needs.
func (d *Decoder) planSparse(w *workspace) (short int, err error) {
	s := &d.store
	w.isis, w.slots = w.isis[:0], w.slots[:0]
	for slot, esi := range s.esis {
		if esi != vacant {
			w.isis, w.slots = append(w.isis, d.params.ISI(s.k, esi)), append(w.slots, slot)
		}
	}
	for padding := s.k; padding < d.params.K; padding++ {
		w.isis = append(w.isis, uint32(padding))
	}
	return w.solver.Plan(d.params, w.isis, &w.symbols)
}

// solveSparse carries out a plan that needs no more symbols.
func (d *Decoder) solveSparse(w *workspace) {
	s := &d.store
	for offset := 0; offset < s.size; offset += stripWidth {
		width := min(stripWidth, s.size-offset)
		w.solver.Solve(&w.symbols, width, func(i int) []byte {
			if i >= len(w.slots) {
				return nil
			}
			return s.slot(w.slots[i])[offset:]
		})
		for slot, esi := range s.esis[:s.k] {
			if esi != uint32(slot) {
				w.solver.Symbol(s.slot(slot)[offset:][:width], &w.symbols, uint32(slot))
			}
		}
	}
}
