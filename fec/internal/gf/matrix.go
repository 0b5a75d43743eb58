package gf

// Matrix is a view of Rows rows of Width octets, which start Stride apart in
// Data. A row is a symbol, or the coefficients of one equation.
type Matrix struct {
	Data                []byte
	Rows, Width, Stride int
}

// Packed views data as whole rows of the given width with no gap between them.
func Packed(data []byte, width int) Matrix {
	return Matrix{data, len(data) / width, width, width}
}

// Resize gives m a new shape, and allocates only if m was never that large. The
// contents are undefined. Rows are padded to whole cache lines.
func (m *Matrix) Resize(rows, width int) {
	m.Rows, m.Width, m.Stride = rows, width, Pad(width)
	switch n := rows * m.Stride; {
	case n <= cap(m.Data):
		m.Data = m.Data[:n]
	case m.Data == nil:
		m.Data = make([]byte, n)
	default: // a size that varies gets some room, so that it settles soon
		m.Data = make([]byte, n, n+min(n/2, 1<<17))
	}
}

// Pad rounds a width up to one at which the kernels have no tail to handle.
func Pad(width int) int { return (width + chunk - 1) &^ (chunk - 1) }

// Row returns row i.
func (m *Matrix) Row(i int) []byte { return m.Data[i*m.Stride:][:m.Width] }

// Slice views n rows, starting at row first. n must be positive.
func (m *Matrix) Slice(first, n int) Matrix {
	return Matrix{m.Data[first*m.Stride:], n, m.Width, m.Stride}
}

// Columns views n octets of every row, starting at octet first.
func (m *Matrix) Columns(first, n int) Matrix {
	return Matrix{m.Data[first:], m.Rows, n, m.Stride}
}

// check panics unless every row lies inside Data. The vector kernels rely on it.
func (m *Matrix) check() { _ = m.Data[(m.Rows-1)*m.Stride+m.Width-1] }

// Exchange is one step of Gauss-Jordan inversion in place. Each row i of m states
// y[i] = sum of m[i][c]·x[c]. Exchange solves the given row for x[col] and
// substitutes it into the others, so that the row now yields x[col] and the column
// now weighs y[row]. m[row][col] must not be zero, m must have been shaped by
// Resize, and scratch must hold m.Stride+m.Rows octets.
func (m *Matrix) Exchange(row, col int, scratch []byte) {
	pivot, factors := scratch[:m.Stride], scratch[m.Stride:][:m.Rows]
	copy(pivot, m.Row(row))
	inverse := inverses[pivot[col]]
	pivot[col] ^= 1
	times := &products[inverse]
	for i := range factors {
		factors[i] = times[m.Data[i*m.Stride+col]]
	}
	factors[row] = inverse ^ 1
	MulAdd(&Matrix{m.Data, m.Rows, m.Stride, m.Stride}, &Matrix{factors, m.Rows, 1, 1}, &Matrix{pivot, 1, m.Stride, m.Stride})
}
