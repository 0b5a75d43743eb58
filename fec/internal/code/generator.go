package code

import (
	"sync"

	"github.com/bcdir/bcdir/fec/internal/gf"
)

const (
	// MaxGeneratorK is the largest K' that has a generator.
	MaxGeneratorK = 257
	// generatorCount is how many rows of table 2 that covers.
	generatorCount = 46
)

// A Generator gives any encoding symbol's coefficients over the K' source symbols,
// so that small blocks are coded with no intermediate symbols. It never changes.
type Generator struct {
	Params
	intermediate gf.Matrix // each intermediate symbol's coefficients
	place        []uint16  // and its row in that matrix
	repair       gf.Matrix // those of the first repair symbols, ready made
}

// generators are built on first use and kept. The table is its own bound.
var generators [generatorCount]struct {
	once sync.Once
	*Generator
}

// GeneratorFor returns the generator for p, where p.K <= MaxGeneratorK.
func GeneratorFor(p *Params) *Generator {
	entry := &generators[p.index]
	entry.once.Do(func() { entry.Generator = newGenerator(*p) })
	return entry.Generator
}

// newGenerator encodes the identity matrix.
func newGenerator(p Params) *Generator {
	g := &Generator{Params: p}
	var solver Solver
	solver.PlanSource(p, new(gf.Matrix))
	unit := make([]byte, 2*gf.Pad(p.K))
	middle := len(unit) / 2
	unit[middle] = 1
	solver.Solve(&g.intermediate, middle, func(i int) []byte { return unit[middle-i:] })
	g.place = solver.place

	// Enough for every ESI that fits in one octet, for any K that pads to K'.
	g.repair.Resize(255-Floor(p.K-1), middle)
	for i := range g.repair.Rows {
		solver.Symbol(g.repair.Row(i), &g.intermediate, uint32(p.K+i))
	}
	return g
}

// Ready returns the coefficients of n repair symbols from isi on, if they are
// ready made. The caller must not change them.
func (g *Generator) Ready(isi uint32, n int) (rows gf.Matrix, ok bool) {
	first := int(isi) - g.K
	if first+n > g.repair.Rows {
		return gf.Matrix{}, false
	}
	return g.repair.Slice(first, n), true
}

// Coefficients sets dst, at most gf.Pad(K') long, to those of repair symbol isi.
func (g *Generator) Coefficients(dst []byte, isi uint32) {
	if rows, ok := g.Ready(isi, 1); ok {
		copy(dst, rows.Row(0))
		return
	}
	g.symbol(dst, &g.intermediate, g.place, isi)
}
