package gf

import "crypto/subtle"

func mulPortable(dst, coef, src *Matrix, add bool) {
	for row := range dst.Rows {
		out, factors := dst.Row(row), coef.Row(row)[:src.Rows]
		if !add {
			clear(out)
		}
		col := 0
		for ; col+4 <= len(factors); col += 4 {
			mulAdd4(out, (*[4]byte)(factors[col:]), src.Data[col*src.Stride:], src.Stride)
		}
		for ; col < len(factors); col++ {
			times := &products[factors[col]]
			for i, x := range src.Row(col)[:len(out)] {
				out[i] ^= times[x]
			}
		}
	}
}

// mulAdd4 adds four source rows at once, to load and store out a quarter as often.
func mulAdd4(out []byte, factors *[4]byte, src []byte, stride int) {
	ta, tb, tc, td := &products[factors[0]], &products[factors[1]], &products[factors[2]], &products[factors[3]]
	a, b, c, d := src[:len(out)], src[stride:][:len(out)], src[2*stride:][:len(out)], src[3*stride:][:len(out)]
	for i := range out {
		out[i] ^= ta[a[i]] ^ tb[b[i]] ^ tc[c[i]] ^ td[d[i]]
	}
}

func sumPortable(dst, first []byte, src *Matrix, rows []uint16) {
	for _, row := range rows {
		subtle.XORBytes(dst, first[:len(dst)], src.Row(int(row))[:len(dst)])
		first = dst
	}
}
