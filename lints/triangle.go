package lints

import "math"

// loading is the share by which the diagonal is raised before factoring. When
// large features are collinear, rounding in A can outweigh the ridge term. This
// outweighs the rounding, and is far too small to sway a choice.
const loading = 1e-8

// triangle is the lower triangle of a square matrix, packed row after row.
type triangle []float64

func newTriangle(n int) triangle { return make(triangle, n*(n+1)/2) }

// row returns row i, up to and including the diagonal.
func (t triangle) row(i int) []float64 { return t[i*(i+1)/2:][:i+1] }

// accumulate sets t to discount·old + ffᵀ. The two may be the same.
func (t triangle) accumulate(old triangle, discount float64, f []float64) {
	for i, fi := range f {
		blend(t.row(i), old.row(i), discount, f, fi)
	}
}

// blend sets dst to discount·old + weight·f.
func blend(dst, old []float64, discount float64, f []float64, weight float64) {
	old, f = old[:len(dst)], f[:len(dst)]
	for i := range dst {
		// The conversions forbid fusing, so that every call rounds alike.
		v := float64(discount*old[i]) + float64(weight*f[i])
		if math.Abs(v) < negligible {
			v = 0
		}
		dst[i] = v
	}
}

// cholesky replaces the symmetric matrix A of order n by L, where
// LLᵀ = A + ridge·I. It reports whether that matrix was positive definite.
// It goes column by column, so that successive dot products are independent.
func (t triangle) cholesky(n int, ridge float64) bool {
	for j := range n {
		top := t.row(j)
		done := top[:j]
		pivot := top[j]*(1+loading) + ridge - dot(done, done)
		if !(pivot > 0) {
			return false
		}
		top[j] = math.Sqrt(pivot)
		inverse := 1 / top[j]
		i := j + 1
		for ; i+3 < n; i += 4 {
			a, b, c, d := t.row(i), t.row(i+1), t.row(i+2), t.row(i+3)
			sa, sb, sc, sd := dot4(done, a, b, c, d)
			a[j] = (a[j] - sa) * inverse
			b[j] = (b[j] - sb) * inverse
			c[j] = (c[j] - sc) * inverse
			d[j] = (d[j] - sd) * inverse
		}
		for ; i < n; i++ {
			a := t.row(i)
			a[j] = (a[j] - dot(done, a)) * inverse
		}
	}
	return true
}

// solve replaces x by L⁻¹x.
func (t triangle) solve(x []float64) {
	for i := range x {
		row := t.row(i)
		x[i] = (x[i] - dot(x[:i], row)) / row[i]
	}
}

// solveTransposed replaces x by L⁻ᵀx.
func (t triangle) solveTransposed(x []float64) {
	for i := len(x) - 1; i >= 0; i-- {
		row := t.row(i)
		xi := x[i] / row[i]
		x[i] = xi
		for j, l := range row[:i] {
			x[j] -= l * xi
		}
	}
}

// dot multiplies x by as much of a.
func dot(x, a []float64) (sum float64) {
	a = a[:len(x)]
	for i, v := range x {
		sum += v * a[i]
	}
	return sum
}

// dot4 is four dots at once, which keeps the processor's pipeline full.
func dot4(x, a, b, c, d []float64) (sa, sb, sc, sd float64) {
	a, b, c, d = a[:len(x)], b[:len(x)], c[:len(x)], d[:len(x)]
	for i, v := range x {
		sa += v * a[i]
		sb += v * b[i]
		sc += v * c[i]
		sd += v * d[i]
	}
	return sa, sb, sc, sd
}
