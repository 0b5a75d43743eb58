package fec

import (
	"errors"
	"fmt"

	"github.com/bcdir/bcdir/fec/internal/code"
)

// A Decoder recovers one source block at a time. Its memory is that of the largest
// block it has been Reset for.
type Decoder struct {
	maxK   int
	store  store
	params code.Params
	short  int        // the least number of further symbols that could complete the block
	large  *workspace // made for the first block that has no generator
}

// NewDecoder returns a decoder for blocks of up to maxK symbols of symbolSize bytes.
func NewDecoder(maxK, symbolSize int) (*Decoder, error) {
	if err := checkShape(maxK, symbolSize); err != nil {
		return nil, err
	}
	return &Decoder{maxK: maxK, store: store{size: symbolSize}}, nil
}

// Reset starts a new block of k source symbols. After an error the decoder still
// has its previous block.
func (d *Decoder) Reset(k int) error {
	if k < 1 || k > d.maxK {
		return fmt.Errorf("fec: a block of %d symbols is outside this decoder's 1 to %d", k, d.maxK)
	}
	if k != d.store.k {
		d.params = code.For(k)
	}
	d.store.reset(k)
	d.short = k
	return nil
}

// Add copies in one symbol and reports whether the block is complete. Symbols may
// come in any order. Duplicates, and symbols after the block is complete, change
// nothing. The call that brings the block to full rank does the decoding: about
// one set of k symbols in 200 needs one more.
//
// A symbol of the wrong length or an ESI out of range is an error and changes
// nothing. The only other error is for thousands of repair ESIs picked to make
// solving slow. Those are dropped, and the block can still be completed.
func (d *Decoder) Add(esi uint32, symbol []byte) (done bool, err error) {
	switch s := &d.store; {
	case s.k == 0:
		err = errors.New("fec: the decoder has no block: call Reset first")
	case len(symbol) != s.size:
		err = fmt.Errorf("fec: symbol %d has %d bytes, not %d", esi, len(symbol), s.size)
	case esi > MaxESI:
		err = fmt.Errorf("fec: ESI %d is past the last, %d", esi, MaxESI)
	case s.missing > 0 && s.add(esi, symbol):
		if d.short--; d.short == 0 && s.missing > 0 {
			err = d.solve()
		}
	}
	return d.done(), err
}

func (d *Decoder) done() bool { return d.store.k > 0 && d.store.missing == 0 }

// Source returns the k source symbols, or nil until the block is complete. The
// slice is the decoder's own, and is valid until the next Reset.
func (d *Decoder) Source() []byte {
	if !d.done() {
		return nil
	}
	return d.store.data[:len(d.store.data):len(d.store.data)]
}

// solve completes the block, or else drops the repair symbols that add nothing and
// sets how many more to wait for.
func (d *Decoder) solve() (err error) {
	if d.store.k <= code.MaxGeneratorK {
		d.short = d.solveSmall()
	} else {
		d.short, err = d.solveLarge()
	}
	if d.short == 0 {
		d.store.missing = 0
	} else {
		d.store.recount()
	}
	return err
}
