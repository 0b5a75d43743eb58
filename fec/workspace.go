package fec

import (
	"sync"

	"github.com/bcdir/bcdir/fec/internal/code"
	"github.com/bcdir/bcdir/fec/internal/gf"
)

// stripWidth is the most octets of each symbol that a decoder solves at once. It
// bounds a workspace whatever the symbol size, and covers any symbol of one packet.
const stripWidth = 1536

// A workspace is the memory that solving a block needs for the length of one call.
type workspace struct {
	solver       code.Solver
	symbols      gf.Matrix
	coefficients gf.Matrix
	isis         []uint32
	slots        []int
	pivoted      [code.MaxGeneratorK]bool
	scratch      [1024]byte // for Exchange, on up to MaxGeneratorK rows and columns
}

// idle holds the workspaces that small blocks share. Unlike a sync.Pool it has a
// bound, and a garbage collection does not empty it.
var idle struct {
	sync.Mutex
	list  [4]*workspace
	count int
}

func borrowWorkspace() *workspace {
	idle.Lock()
	defer idle.Unlock()
	if idle.count == 0 {
		return new(workspace)
	}
	idle.count--
	return idle.list[idle.count]
}

func (w *workspace) giveBack() {
	idle.Lock()
	defer idle.Unlock()
	if idle.count < len(idle.list) {
		idle.list[idle.count] = w
		idle.count++
	}
}
