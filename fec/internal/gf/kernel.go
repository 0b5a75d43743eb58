package gf

const (
	// chunk is the least width that a vector kernel takes. A kernel ends a wider
	// row with a chunk that overlaps the one before it.
	chunk = 64
	// batch is how many source rows one pass reads side by side: few enough for
	// the first-level cache and the prefetcher.
	batch = 32
)

// Kernel names the kernels in use.
func Kernel() string {
	if vector {
		return vectorName
	}
	return "portable"
}

// Mul sets dst to coef × src. It reads dst.Rows × src.Rows coefficients and
// dst.Width octets of each source row. dst must not overlap the others, and no
// dimension may be zero.
func Mul(dst, coef, src *Matrix) { mul(dst, coef, src, false) }

// MulAdd adds coef × src to dst, on the terms of [Mul].
func MulAdd(dst, coef, src *Matrix) { mul(dst, coef, src, true) }

// mulArgs are the arguments of mulVector, which makes rows (at most maxRows)
// outputs from cols inputs. With add, width must be a multiple of chunk.
type mulArgs struct {
	dst, coef, src                   *byte
	dstStride, coefStride, srcStride int
	rows, cols, width                int
	add                              bool
}

func mul(dst, coef, src *Matrix, add bool) {
	if coef.Rows < dst.Rows || coef.Width < src.Rows || src.Width < dst.Width {
		panic("gf: matrix shapes do not match")
	}
	dst.check()
	coef.check()
	src.check()
	if !vector {
		mulPortable(dst, coef, src, add)
		return
	}
	if !add && dst.Width >= chunk && src.Rows <= batch {
		mulPart(dst, coef, src, 0, src.Rows, 0, dst.Width, false)
		return
	}
	body := dst.Width &^ (chunk - 1)
	for first := 0; body > 0 && first < src.Rows; first += batch {
		mulPart(dst, coef, src, first, min(batch, src.Rows-first), 0, body, add || first > 0)
	}
	switch {
	case body == dst.Width:
	case body > 0 && !add:
		mulPart(dst, coef, src, 0, src.Rows, dst.Width-chunk, chunk, false)
	default:
		mulStaged(dst, coef, src, body, add)
	}
}

// mulPart multiplies width octets, from offset on, of n source rows, from first on.
func mulPart(dst, coef, src *Matrix, first, n, offset, width int, add bool) {
	args := mulArgs{
		src:       &src.Data[first*src.Stride+offset],
		dstStride: dst.Stride, coefStride: coef.Stride, srcStride: src.Stride,
		cols: n, width: width, add: add,
	}
	for row := 0; row < dst.Rows; row += args.rows {
		args.rows = min(maxRows, dst.Rows-row)
		args.dst = &dst.Data[row*dst.Stride+offset]
		args.coef = &coef.Data[row*coef.Stride+first]
		mulVector(&args)
	}
}

// mulStaged handles the last octets of each row, from offset on, when they are
// less than a chunk and cannot overlap one: it copies them into whole chunks.
func mulStaged(dst, coef, src *Matrix, offset int, add bool) {
	const side = 2 * maxRows
	var inData, outData [side * chunk]byte
	for row := 0; row < dst.Rows; row += side {
		out := Matrix{outData[:], min(side, dst.Rows-row), chunk, chunk}
		for i := 0; add && i < out.Rows; i++ {
			copy(out.Row(i), dst.Row(row + i)[offset:])
		}
		for first := 0; first < src.Rows; first += side {
			in := Matrix{inData[:], min(side, src.Rows-first), chunk, chunk}
			for i := range in.Rows {
				copy(in.Row(i), src.Row(first + i)[offset:dst.Width])
			}
			part := Matrix{coef.Data[row*coef.Stride+first:], out.Rows, in.Rows, coef.Stride}
			mulPart(&out, &part, &in, 0, in.Rows, 0, chunk, add || first > 0)
		}
		for i := range out.Rows {
			copy(dst.Row(row + i)[offset:], out.Row(i))
		}
	}
}

// sumArgs are the arguments of sumVector. count is at least one.
type sumArgs struct {
	dst, first, src      *byte
	index                *uint16
	count, stride, width int
}

// Sum sets dst to first plus the listed rows of src. A nil first counts as zeros.
// dst must not be empty, nor overlap first or a listed row.
func Sum(dst, first []byte, src *Matrix, rows []uint16) {
	if first == nil && len(rows) > 0 {
		first, rows = src.Row(int(rows[0])), rows[1:]
	}
	switch {
	case first == nil:
		clear(dst)
	case len(rows) == 0:
		copy(dst, first[:len(dst)])
	case !vector || len(dst) < chunk:
		sumPortable(dst, first, src, rows)
	default:
		var last uint16
		for _, row := range rows {
			last = max(last, row)
		}
		_, _ = src.Data[int(last)*src.Stride+len(dst)-1], first[len(dst)-1]
		sumVector(&sumArgs{&dst[0], &first[0], &src.Data[0], &rows[0], len(rows), src.Stride, len(dst)})
	}
}
