// Package code holds the equations of RaptorQ (RFC 6330 section 5.3) and solves
// them. It knows symbols by their internal id (ISI) only.
package code

import (
	"sort"

	"github.com/bcdir/bcdir/fec/internal/gf"
)

// MaxK is the most source symbols that a block can have.
const MaxK = 56403

// maxTerms is the most intermediate symbols that one encoding symbol sums.
const maxTerms = 32

// Params are the constants of an extended source block (section 5.3.3.3).
type Params struct {
	K int // K', the source symbols with padding
	L int // intermediate symbols

	index             int // row of table 2
	j, s, h, w, p, p1 uint32
}

// For returns the constants for a block of k source symbols, 1 <= k <= MaxK.
func For(k int) Params {
	index := sort.Search(len(systematic), func(i int) bool { return int(systematic[i].k) >= k })
	row := systematic[index]
	p := Params{K: int(row.k), index: index, j: uint32(row.j), s: uint32(row.s), h: uint32(row.h), w: uint32(row.w)}
	p.L = p.K + int(p.s+p.h)
	p.p = uint32(p.L) - p.w
	for p.p1 = p.p; !prime(p.p1); {
		p.p1++
	}
	return p
}

// Floor returns the largest K' that is at most limit, or 0 if there is none.
func Floor(limit int) int {
	index := sort.Search(len(systematic), func(i int) bool { return int(systematic[i].k) > limit })
	if index == 0 {
		return 0
	}
	return int(systematic[index-1].k)
}

func prime(n uint32) bool {
	for d := uint32(2); d*d <= n; d++ {
		if n%d == 0 {
			return false
		}
	}
	return true
}

// ISI returns the internal id of an encoding symbol of a block of k source
// symbols. Repair symbols are numbered after the padding.
func (p *Params) ISI(k int, esi uint32) uint32 {
	if esi < uint32(k) {
		return esi
	}
	return esi + uint32(p.K-k)
}

// random is Rand of section 5.3.5.1.
func random(y uint32, i byte, m uint32) uint32 {
	v := &randTables
	return (v[0][byte(y)+i] ^ v[1][byte(y>>8)+i] ^ v[2][byte(y>>16)+i] ^ v[3][byte(y>>24)+i]) % m
}

// appendTerms appends the intermediate symbols whose sum is symbol isi: Tuple and
// Enc of sections 5.3.5.4 and 5.3.5.3. None appears twice.
func (p *Params) appendTerms(terms []uint16, isi uint32) []uint16 {
	y := 10267*(p.j+1) + isi*((53591+p.j*997)|1)
	d := uint32(1)
	for v := random(y, 0, 1<<20); v >= degreeLimits[d]; {
		d++
	}
	d = min(d, p.w-2)
	a, b := 1+random(y, 1, p.w-1), random(y, 2, p.w)
	for range d {
		terms = append(terms, uint16(b))
		b = addMod(b, a, p.w)
	}

	d1 := uint32(2)
	if d < 4 {
		d1 += random(isi, 3, 2)
	}
	a1, b1 := 1+random(isi, 4, p.p1-1), random(isi, 5, p.p1)
	for range d1 {
		for b1 >= p.p {
			b1 = addMod(b1, a1, p.p1)
		}
		terms = append(terms, uint16(p.w+b1))
		b1 = addMod(b1, a1, p.p1)
	}
	return terms
}

// symbol sets dst to encoding symbol isi. Intermediate symbol c is row place[c].
func (p *Params) symbol(dst []byte, intermediate *gf.Matrix, place []uint16, isi uint32) {
	var buffer [maxTerms]uint16
	terms := p.appendTerms(buffer[:0], isi)
	for i, col := range terms {
		terms[i] = place[col]
	}
	gf.Sum(dst, nil, intermediate, terms)
}

// addMod is (a+b) mod m for a, b < m. Many ARM cores have no divide instruction.
func addMod(a, b, m uint32) uint32 {
	if a += b; a >= m {
		a -= m
	}
	return a
}

// eachLDPC visits every term of the S LDPC relations.
func (p *Params) eachLDPC(visit func(row, col uint32)) {
	b := p.w - p.s
	for first, step := uint32(0), uint32(1); first < b; first, step = first+p.s, step+1 {
		for i := range min(p.s, b-first) {
			second := addMod(i, step, p.s)
			visit(i, first+i)
			visit(second, first+i)
			visit(addMod(second, step, p.s), first+i)
		}
	}
	for i := range p.s {
		visit(i, b+i)
		visit(i, p.w+i%p.p)
		visit(i, p.w+(i+1)%p.p)
	}
}

// fillHDPC sets m to the H HDPC relations: MT × GAMMA, then the identity.
func (p *Params) fillHDPC(m *gf.Matrix) {
	h := int(p.h)
	m.Resize(h, p.L)
	clear(m.Data)
	last := p.L - h - 1
	for j := range last {
		a := random(uint32(j+1), 6, p.h)
		b := addMod(a, random(uint32(j+1), 7, p.h-1)+1, p.h)
		m.Row(int(a))[j], m.Row(int(b))[j] = 1, 1
	}
	power := byte(1)
	for i := range h {
		row := m.Row(i)
		row[last], row[last+1+i] = power, 1
		for j, carry := last-1, power; j >= 0; j-- {
			carry = gf.Double(carry) ^ row[j]
			row[j] = carry
		}
		power = gf.Double(power)
	}
}
