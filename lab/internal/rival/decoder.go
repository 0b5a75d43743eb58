package rival

import (
	"bytes"

	"github.com/klauspost/reedsolomon"
)

var field reedsolomon.LowLevel

// decoder solves for a message's source symbols as packets come, by Gauss-Jordan
// elimination. With symbols of no size it tells a sender what the receiver knows.
type decoder struct {
	size   int
	source []byte
	known  []bool
	solved int
	// rows are the equations in unknown symbols: coefficients, and then data.
	// Each has a 1 at its pivot, where every other has a 0.
	rows []row
}

type row struct {
	pivot int
	bytes []byte
}

func newDecoder(count, size int) *decoder {
	return &decoder{size: size, source: make([]byte, count*size), known: make([]bool, count)}
}

func (d *decoder) rank() int  { return d.solved + len(d.rows) }
func (d *decoder) done() bool { return d.solved == len(d.known) }

func (d *decoder) symbol(i int) []byte { return d.source[i*d.size:][:d.size] }

func (d *decoder) add(s symbol, data []byte) {
	if !s.repair && len(d.rows) == 0 {
		d.solve(s.index, data)
		return
	}
	count := len(d.known)
	fresh := append(make([]byte, count, count+d.size), data...)
	if s.repair {
		s.coefficients(fresh)
	} else {
		fresh[s.index] = 1
	}
	for i, weight := range fresh[:count] {
		if weight != 0 && d.known[i] {
			field.GalMulSliceXor(weight, d.symbol(i), fresh[count:])
			fresh[i] = 0
		}
	}
	for _, r := range d.rows {
		field.GalMulSliceXor(fresh[r.pivot], r.bytes, fresh)
	}
	pivot := 0
	for pivot < count && fresh[pivot] == 0 {
		pivot++
	}
	if pivot == count {
		return
	}
	field.GalMulSlice(reedsolomon.Inv(fresh[pivot]), bytes.Clone(fresh), fresh)
	for _, r := range d.rows {
		field.GalMulSliceXor(r.bytes[pivot], fresh, r.bytes)
	}
	d.rows = append(d.rows, row{pivot, fresh})

	open := d.rows[:0]
	for _, r := range d.rows {
		if bytes.Count(r.bytes[:count], []byte{0}) == count-1 {
			d.solve(r.pivot, r.bytes[count:])
		} else {
			open = append(open, r)
		}
	}
	d.rows = open
}

func (d *decoder) solve(i int, data []byte) {
	if !d.known[i] {
		d.known[i] = true
		d.solved++
		copy(d.symbol(i), data)
	}
}

// encode returns a symbol of source, which is a whole number of symbols of this size.
func encode(s symbol, source []byte, size int) []byte {
	if !s.repair {
		return source[s.index*size:][:size]
	}
	weights, sum := make([]byte, s.end), make([]byte, size)
	s.coefficients(weights)
	for i := s.first; i < s.end; i++ {
		field.GalMulSliceXor(weights[i], source[i*size:][:size], sum)
	}
	return sum
}
