package gf

import (
	"bytes"
	"math/rand/v2"
	"os"
	"testing"
)

// multiply is the schoolbook product, which shares nothing with the tables.
func multiply(a, b byte) byte {
	var product uint
	for bit := range 8 {
		product ^= uint(a) << bit * uint(b>>bit&1)
	}
	for bit := 15; bit >= 8; bit-- {
		product ^= 0x11d << (bit - 8) * (product >> bit & 1)
	}
	return byte(product)
}

var noise = func() []byte {
	b := make([]byte, 1<<17)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}()

// sample returns a matrix of noise with an odd gap between rows, which starts
// offset octets into a buffer with noise on both sides.
func sample(rng *rand.Rand, rows, width, offset int) (m Matrix, buffer []byte) {
	stride := width + rng.IntN(4)
	n := offset + (rows-1)*stride + width
	buffer = bytes.Clone(noise[rng.IntN(1<<12):][:n+chunk])
	return Matrix{buffer[offset:n:n], rows, width, stride}, buffer
}

// An emulator that lacks the vector unit would otherwise test the portable code twice.
func TestKernelIsTheOneExpected(t *testing.T) {
	want := os.Getenv("FEC_KERNEL")
	if want == "" {
		t.Skipf("using %s; set FEC_KERNEL to insist on one", Kernel())
	}
	if Kernel() != want {
		t.Fatalf("kernel is %s, want %s", Kernel(), want)
	}
}

func TestEveryProduct(t *testing.T) {
	all := make([]byte, 256)
	for i := range all {
		all[i] = byte(i)
	}
	dst, coef, src := Packed(make([]byte, 256*256), 256), Packed(all, 1), Packed(all, 256)
	Mul(&dst, &coef, &src)
	for a := range all {
		for b := range all {
			if want := multiply(byte(a), byte(b)); dst.Row(a)[b] != want || products[a][b] != want {
				t.Fatalf("%d × %d: kernel %d, table %d, want %d", a, b, dst.Row(a)[b], products[a][b], want)
			}
		}
		if a > 0 && multiply(byte(a), inverses[a]) != 1 {
			t.Fatalf("%d is not the inverse of %d", inverses[a], a)
		}
	}
}

func checkMul(t *testing.T, rng *rand.Rand, rows, cols, width, offset int) {
	src, _ := sample(rng, cols, width, offset)
	coef, _ := sample(rng, rows, cols, 0)
	dstOffset := (offset + width) % 32
	for _, add := range []bool{false, true} {
		dst, got := sample(rng, rows, width, dstOffset)
		want := bytes.Clone(got)
		mul(&dst, &coef, &src, add)
		mulPortable(&Matrix{want[dstOffset:], rows, width, dst.Stride}, &coef, &src, add)
		if !bytes.Equal(got, want) {
			t.Fatalf("%d×%d, width %d, offset %d, add %v: differs from the portable code", rows, cols, width, offset, add)
		}
	}
}

func TestMulAtEveryAlignmentAndTail(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for width := 1; width <= 3*chunk; width++ {
		for offset := range 32 {
			checkMul(t, rng, 1+offset%maxRows, 1+rng.IntN(3), width, offset)
		}
	}
}

func TestMulAtEveryShape(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 2))
	for rows := 1; rows <= 11; rows++ {
		for _, cols := range []int{1, 4, 5, 11, batch, batch + 1, 2*batch + 3} {
			for _, width := range []int{5, chunk, chunk + 9} {
				checkMul(t, rng, rows, cols, width, rng.IntN(32))
			}
		}
	}
}

func TestSumAtEveryAlignmentAndTail(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 3))
	for width := 1; width <= 9*chunk; width++ {
		for offset := range 32 {
			src, _ := sample(rng, 4, width, offset)
			dstOffset := (offset + width) % 32
			dst, got := sample(rng, 1, width, dstOffset)
			want := bytes.Clone(got)
			rows := []uint16{3, 0, 2, 1}[:rng.IntN(5)]
			var first []byte
			if rng.IntN(4) > 0 {
				first = noise[rng.IntN(32):][:width]
			}
			Sum(dst.Data, first, &src, rows)

			sum := want[dstOffset:][:width]
			clear(sum)
			copy(sum, first)
			sumPortable(sum, sum, &src, rows)
			if !bytes.Equal(got, want) {
				t.Fatalf("rows %v, width %d, offset %d: differs from the portable code", rows, width, offset)
			}
		}
	}
}

func TestKernelsRefuseRowsOutsideTheirData(t *testing.T) {
	good, short := Packed(make([]byte, 128), 64), Matrix{make([]byte, 127), 2, 64, 64}
	coef := Packed(make([]byte, 4), 2)
	for name, call := range map[string]func(){
		"Mul to":   func() { Mul(&short, &coef, &good) },
		"Mul from": func() { Mul(&good, &coef, &short) },
		"Sum":      func() { Sum(good.Row(0), good.Row(1), &short, []uint16{1}) },
	} {
		t.Run(name, func(t *testing.T) {
			defer func() {
				if recover() == nil {
					t.Error("no panic")
				}
			}()
			call()
		})
	}
}

func TestExchangeInverts(t *testing.T) {
	const n = 7
	var m Matrix
	m.Resize(n, n)
	cauchy := Packed(make([]byte, n*n), n) // every leading minor is regular
	for i := range n {
		for j := range n {
			cauchy.Row(i)[j] = inverses[i^(n+j)]
		}
		copy(m.Row(i), cauchy.Row(i))
	}
	for i := range n {
		m.Exchange(i, i, make([]byte, m.Stride+n))
	}
	got, want := Packed(make([]byte, n*n), n), make([]byte, n*n)
	Mul(&got, &m, &cauchy)
	for i := range n {
		want[i*n+i] = 1
	}
	if !bytes.Equal(got.Data, want) {
		t.Fatalf("inverse × matrix = %v", got.Data)
	}
}
