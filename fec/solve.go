package fec

import (
	"fmt"
	"slices"

	"github.com/bcdir/bcdir/fec/internal/code"
	"github.com/bcdir/bcdir/fec/internal/gf"
)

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

// solveSparse recovers the missing symbols by way of the intermediate symbols, at
// a cost that hardly depends on how many are missing. It returns how many more
// symbols it needs.
func (d *Decoder) solveSparse(w *workspace) (short int, err error) {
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
	drop := func(i int) {
		if i < len(w.slots) && s.holdsRepair(w.slots[i]) {
			s.esis[w.slots[i]] = vacant
		}
	}
	if short, err = w.solver.Plan(d.params, w.isis, &w.symbols); err != nil {
		for i := range w.slots {
			drop(i)
		}
		return s.missing, fmt.Errorf("fec: %w: they were dropped, and the block needs %d other symbols", err, s.missing)
	}
	if short > 0 {
		w.solver.Redundant(drop)
		return short, nil
	}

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
				d.params.Symbol(s.slot(slot)[offset:][:width], &w.symbols, uint32(slot))
			}
		}
	}
	return 0, nil
}
