package code

// resize returns s with length n and undefined contents. It leaves room to grow,
// because the sizes of a plan vary a little with the symbols that arrived.
func resize[T any](s []T, n int) []T {
	if n > cap(s) {
		return make([]T, n, n+n/4)
	}
	return s[:n]
}

// graph holds the binary equations: the S LDPC relations, then one row for each
// known symbol. Its columns are the intermediate symbols.
type graph struct {
	terms    []uint16 // the columns of row r are terms[rowStart[r]:rowStart[r+1]]
	rowStart []int32
	uses     []int32 // the rows of column c < W are uses[colStart[c]:colStart[c+1]]
	colStart []int32

	state      []columnState
	degree     []int32 // active columns in each row; negative once the row is a pivot
	ones, twos []int32 // rows whose degree was one, or two, when they were listed

	steps    []step   // pivots, in the order of solving
	rest     []int32  // rows that are not pivots
	inactive []uint16 // columns left to the dense system
	place    []uint16 // each column's rank: the solved ones in order, then the inactive
}

type columnState uint8

const (
	active columnState = iota
	solved
	inactive
)

// A step solves one column from one row. Of the row's terms, the first is that
// column, the others before split are solved earlier, and the rest are inactive.
type step struct{ row, split int32 }

func (g *graph) row(r int32) []uint16 { return g.terms[g.rowStart[r]:g.rowStart[r+1]] }

func (g *graph) build(p *Params, isis []uint32) {
	s, w := int(p.s), int(p.w)
	rows := s + len(isis)

	// Both indexes are counting sorts: count, sum to each list's end, fill backwards.
	g.rowStart = resize(g.rowStart, rows+1)
	clear(g.rowStart[:s+1])
	p.eachLDPC(func(row, _ uint32) { g.rowStart[row]++ })
	accumulate(g.rowStart[:s+1])
	g.terms = resize(g.terms, int(g.rowStart[s])+8*len(isis))[:g.rowStart[s]]
	p.eachLDPC(func(row, col uint32) {
		g.rowStart[row]--
		g.terms[g.rowStart[row]] = uint16(col)
	})
	for i, isi := range isis {
		g.terms = p.appendTerms(g.terms, isi)
		g.rowStart[s+i+1] = int32(len(g.terms))
	}

	g.colStart = resize(g.colStart, p.L+1)
	clear(g.colStart)
	for _, col := range g.terms {
		g.colStart[col]++
	}
	accumulate(g.colStart[:w])
	g.colStart[w] = g.colStart[w-1]
	g.uses = resize(g.uses, cap(g.terms))
	g.degree = resize(g.degree, rows)
	g.ones, g.twos = resize(g.ones, rows)[:0], resize(g.twos, rows)[:0]
	for r := range int32(rows) {
		var degree int32
		for _, col := range g.row(r) {
			if int(col) < w {
				g.colStart[col]--
				g.uses[g.colStart[col]] = r
				degree++
			}
		}
		g.setDegree(r, degree)
	}
}

func accumulate(counts []int32) {
	for i := 1; i < len(counts); i++ {
		counts[i] += counts[i-1]
	}
}

func (g *graph) setDegree(r, degree int32) {
	g.degree[r] = degree
	switch degree {
	case 1:
		g.ones = append(g.ones, r)
	case 2:
		g.twos = append(g.twos, r)
	}
}

// peel orders the columns so that each follows from one row and the columns before
// it, and inactivates those that stand in the way (section 5.4.2.2). It gives up,
// and returns false, when more than maxInactive do.
func (g *graph) peel(p *Params) bool {
	g.state = resize(g.state, p.L)
	clear(g.state)
	g.steps, g.inactive = resize(g.steps, p.L)[:0], resize(g.inactive, p.L)[:0]
	for col := int(p.w); col < p.L; col++ {
		g.state[col] = inactive
		g.inactive = append(g.inactive, uint16(col))
	}
	for len(g.steps)+len(g.inactive) < p.L {
		if len(g.inactive) > maxInactive {
			return false
		}
		g.pivot(g.lightestRow())
	}
	g.rest = resize(g.rest, len(g.degree))[:0]
	for r, degree := range g.degree {
		if degree >= 0 {
			g.rest = append(g.rest, int32(r))
		}
	}
	g.renumber()
	return true
}

// renumber replaces each column in the rows by its place. Symbols are then written
// in the order of memory, which counts once a block outgrows the caches.
func (g *graph) renumber() {
	g.place = resize(g.place, len(g.state))
	for i, step := range g.steps {
		g.place[g.row(step.row)[0]] = uint16(i)
	}
	for i, col := range g.inactive {
		g.place[col] = uint16(len(g.steps) + i)
	}
	for i, col := range g.terms {
		g.terms[i] = g.place[col]
	}
}

// lightestRow returns a row with the fewest active columns, but not none. Every
// active column is in an LDPC row, so there is one.
func (g *graph) lightestRow() int32 {
	if r, ok := g.pop(&g.ones, 1); ok {
		return r
	}
	if r, ok := g.pop(&g.twos, 2); ok {
		return r
	}
	best := -1
	for r, degree := range g.degree {
		if degree > 0 && (best < 0 || degree < g.degree[best]) {
			best = r
		}
	}
	return int32(best)
}

// pop takes rows from list until one still has the given degree.
func (g *graph) pop(list *[]int32, degree int32) (row int32, ok bool) {
	rows := *list
	for len(rows) > 0 && !ok {
		row, rows = rows[len(rows)-1], rows[:len(rows)-1]
		ok = g.degree[row] == degree
	}
	*list = rows
	return row, ok
}

// pivot solves row r for one of its active columns and inactivates the others.
func (g *graph) pivot(r int32) {
	g.degree[r] = -1
	terms := g.row(r)
	found := false
	for i, col := range terms {
		if g.state[col] != active {
			continue
		}
		if found {
			g.state[col] = inactive
			g.inactive = append(g.inactive, col)
		} else {
			g.state[col], found = solved, true
			terms[0], terms[i] = col, terms[0]
		}
		for _, other := range g.uses[g.colStart[col]:g.colStart[col+1]] {
			g.setDegree(other, g.degree[other]-1)
		}
	}
	split := 1
	for i := 1; i < len(terms); i++ {
		if col := terms[i]; g.state[col] == solved {
			terms[split], terms[i] = col, terms[split]
			split++
		}
	}
	g.steps = append(g.steps, step{r, int32(split)})
}
