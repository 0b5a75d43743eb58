package code

import (
	"errors"

	"github.com/bcdir/bcdir/fec/internal/gf"
)

const (
	// maxInactive bounds the dense system, whose memory grows with its square and
	// time with its cube. Losses leave far fewer, even at MaxK: only ids picked
	// for their high degree reach it.
	maxInactive = 2048
	// probeWidth is how many inactive columns one pass traces through the graph.
	probeWidth = 256
)

// ErrTooDense reports a set of symbols that would cost too much to solve.
var ErrTooDense = errors.New("the repair symbols form too dense a system to solve")

// A Solver finds the intermediate symbols by inactivation decoding (section 5.4).
// Plan looks at ids alone, so a set that falls short costs no work on symbols. The
// zero value is ready to use, and keeps its memory from one plan to the next.
type Solver struct {
	graph
	p            Params
	hdpcByColumn gf.Matrix // the HDPC rows
	hdpc         gf.Matrix // the same, by place

	// core is the dense system over the inactive columns, inverted. Its rows are
	// the graph's remaining rows and then the HDPC rows. Row i yields the inactive
	// column pivots[i], or adds nothing if that is negative.
	core   gf.Matrix
	pivots []int32
	taken  []bool

	in, out gf.Matrix
	scratch []byte
	isis    []uint32
}

// Plan prepares to solve from the symbols with the given ids, padding included.
// It returns the least number of further symbols needed: Solve may be called if
// that is zero. It overwrites work.
func (s *Solver) Plan(p Params, isis []uint32, work *gf.Matrix) (short int, err error) {
	if s.p != p {
		s.p = p
		p.fillHDPC(&s.hdpcByColumn)
	}
	s.build(&p, isis)
	if !s.peel(&p) {
		return 0, ErrTooDense
	}
	s.hdpc.Resize(s.hdpcByColumn.Rows, p.L)
	for i := range s.hdpc.Rows {
		from, to := s.hdpcByColumn.Row(i), s.hdpc.Row(i)
		for col, place := range s.place {
			to[place] = from[col]
		}
	}
	s.fillCore(work)
	return s.invertCore(), nil
}

// fillCore finds what each inactive column contributes to each remaining row, by
// running the steps on symbols that hold one unit vector for each such column.
func (s *Solver) fillCore(work *gf.Matrix) {
	u := len(s.inactive)
	s.core.Resize(len(s.rest)+s.hdpc.Rows, gf.Pad(u))
	for first := 0; first < u; first += probeWidth {
		work.Resize(s.p.L, gf.Pad(min(probeWidth, u-first)))
		for i := range u {
			unit := work.Row(len(s.steps) + i)
			clear(unit)
			if at := i - first; at >= 0 && at < len(unit) {
				unit[at] = 1
			}
		}
		for i, step := range s.steps {
			gf.Sum(work.Row(i), nil, work, s.row(step.row)[1:])
		}
		part := s.core.Columns(first, work.Width)
		for i, r := range s.rest {
			gf.Sum(part.Row(i), nil, work, s.row(r))
		}
		part = part.Slice(len(s.rest), s.hdpc.Rows)
		gf.Mul(&part, &s.hdpc, work)
	}
}

// invertCore returns by how much the core falls short of full rank.
func (s *Solver) invertCore() (short int) {
	short = len(s.inactive)
	s.taken = resize(s.taken, s.p.L)[:short]
	clear(s.taken)
	s.pivots = resize(s.pivots, s.core.Rows)
	s.scratch = resize(s.scratch, s.core.Stride+s.core.Rows)
	for i := range s.pivots {
		s.pivots[i] = -1
		for col, x := range s.core.Row(i)[:len(s.taken)] {
			if !s.taken[col] && x != 0 {
				s.core.Exchange(i, col, s.scratch)
				s.pivots[i], s.taken[col] = int32(col), true
				short--
				break
			}
		}
	}
	return short
}

// Redundant visits the symbols that the others of the last plan imply, by their
// position among its ids.
func (s *Solver) Redundant(visit func(i int)) {
	for i, r := range s.rest {
		if s.pivots[i] < 0 && r >= int32(s.p.s) {
			visit(int(r) - int(s.p.s))
		}
	}
}

// Solve sets work to the intermediate symbols, each width octets long, in an order
// that Symbol knows. symbol(i) returns the symbol at position i of the plan's ids,
// or nil if it is all zeros.
func (s *Solver) Solve(work *gf.Matrix, width int, symbol func(i int) []byte) {
	known := func(r int32) []byte {
		if r < int32(s.p.s) {
			return nil
		}
		return symbol(int(r) - int(s.p.s))
	}

	// Solve as if the inactive symbols were zero, and feed each batch to the HDPC
	// rows while it is still in the cache.
	const batch = 32
	work.Resize(s.p.L, gf.Pad(width))
	s.in.Resize(len(s.inactive), work.Width)
	s.out.Resize(s.core.Rows, work.Width)
	clear(work.Data[len(s.steps)*work.Stride:])
	clear(s.out.Data[len(s.rest)*s.out.Stride:])
	residues := s.out.Slice(len(s.rest), s.hdpc.Rows)
	for first := 0; first < len(s.steps); first += batch {
		n := min(batch, len(s.steps)-first)
		fresh, weights := work.Slice(first, n), s.hdpc.Columns(first, n)
		for i, step := range s.steps[first:][:n] {
			gf.Sum(fresh.Row(i)[:width], known(step.row), work, s.row(step.row)[1:step.split])
		}
		gf.MulAdd(&residues, &weights, &fresh)
	}

	// What that leaves over in the remaining rows determines them.
	for i, pivot := range s.pivots {
		switch {
		case pivot < 0:
		case i < len(s.rest):
			gf.Sum(s.in.Row(int(pivot))[:width], known(s.rest[i]), work, s.row(s.rest[i]))
		default:
			copy(s.in.Row(int(pivot)), s.out.Row(i))
		}
	}
	gf.Mul(&s.out, &s.core, &s.in)
	for i, pivot := range s.pivots {
		if pivot >= 0 {
			copy(work.Row(len(s.steps)+int(pivot)), s.out.Row(i))
		}
	}

	// Solve again with their true values.
	for i, step := range s.steps {
		gf.Sum(work.Row(i)[:width], known(step.row), work, s.row(step.row)[1:])
	}
}

// Symbol sets dst to encoding symbol isi, given the work of Solve.
func (s *Solver) Symbol(dst []byte, work *gf.Matrix, isi uint32) {
	s.p.symbol(dst, work, s.place, isi)
}

// PlanSource prepares to solve from the K' symbols of the extended source block,
// in order. Table 2 was chosen so that this always succeeds.
func (s *Solver) PlanSource(p Params, work *gf.Matrix) {
	s.isis = resize(s.isis, p.K)
	for i := range s.isis {
		s.isis[i] = uint32(i)
	}
	if short, err := s.Plan(p, s.isis, work); short != 0 || err != nil {
		panic("code: the source symbols do not determine the block")
	}
}
