package code

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/bcdir/bcdir/fec/internal/gf"
)

// Degree is for the external test, which needs package fec too.
func (p *Params) Degree(isi uint32) int { return len(p.appendTerms(nil, isi)) }

func TestP1MayEqualP(t *testing.T) {
	for k, want := range map[int][2]uint32{10: {10, 11}, 49: {11, 11}, 55: {11, 11}, 69: {13, 13}, 75: {13, 13}} {
		if p := For(k); [2]uint32{p.p, p.p1} != want {
			t.Errorf("K=%d: P=%d, P1=%d, want %v", k, p.p, p.p1, want)
		}
	}
}

// The solver indexes columns in 16 bits, and relies on no row naming one twice.
func TestEveryRowOfTable2(t *testing.T) {
	for _, row := range systematic {
		p := For(int(row.k))
		if p.L > 1<<16 || !prime(p.s) || !prime(p.w) || 1+(p.w-p.s-1)/p.s >= p.s || p.p < 3 {
			t.Errorf("%+v", p)
		}
	}
	if p := For(MaxGeneratorK); p.K != MaxGeneratorK || p.index != generatorCount-1 {
		t.Errorf("the last generator is %+v", p)
	}
}

func TestGeneratorsAreSystematicAndSmall(t *testing.T) {
	total := 0
	for _, row := range systematic[:generatorCount] {
		p := For(int(row.k))
		g := GeneratorFor(&p)
		total += cap(g.intermediate.Data) + cap(g.repair.Data) + 2*cap(g.place)
		got, want := make([]byte, gf.Pad(p.K)), make([]byte, gf.Pad(p.K))
		for i := range p.K {
			want[i] = 1
			if g.symbol(got, &g.intermediate, g.place, uint32(i)); !bytes.Equal(got, want) {
				t.Fatalf("K'=%d: symbol %d is not source symbol %d", p.K, i, i)
			}
			want[i] = 0
		}
	}
	if t.Logf("all generators take %d bytes", total); total > 2<<20 {
		t.Error("that is over 2 MiB")
	}
}

// BenchmarkFirstUse builds a generator, which happens once for each K'.
func BenchmarkFirstUse(b *testing.B) {
	for _, k := range []int{20, 60, MaxGeneratorK} {
		b.Run(fmt.Sprintf("K=%d", k), func(b *testing.B) {
			for b.Loop() {
				newGenerator(For(k))
			}
		})
	}
}
