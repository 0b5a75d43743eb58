// Package gf is linear algebra over the octets of RFC 6330 section 5.7:
// GF(256) with the polynomial x^8 + x^4 + x^3 + x^2 + 1.
//
// Two kernels do all the work on symbols, [Mul] and [Sum]. Each has a portable
// form, and a vector form that is chosen when the program starts.
package gf

var (
	products [256][256]byte
	inverses [256]byte
	// nibbles[c] holds c times each low nibble, then c times each high nibble:
	// the two tables of a vector byte shuffle.
	nibbles [256][32]byte
)

func init() {
	for a := range products {
		row := &products[a]
		for b := 1; b < 256; b++ {
			row[b] = Double(row[b/2]) ^ byte(a*(b&1))
			if row[b] == 1 {
				inverses[a] = byte(b)
			}
		}
		for n := range 16 {
			nibbles[a][n], nibbles[a][16+n] = row[n], row[n<<4]
		}
	}
}

// Double returns a times alpha, the octet 2.
func Double(a byte) byte { return a<<1 ^ a>>7*0x1d }
