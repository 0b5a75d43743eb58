package cast

import (
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/fec"
)

const (
	// maxBlock leaves half of a block's ids for repair.
	maxBlock = 128
	// repairBatch symbols are made at a time, since blocks take turns and each change of block costs a solving.
	repairBatch = 16
	// LeastSymbol keeps a part within wire.MaxBroadcastBlocks.
	LeastSymbol = wire.MaxPart / wire.MaxBroadcastBlocks / maxBlock
)

// Part is up to wire.MaxPart bytes of an object on their way to several receivers.
type Part struct {
	// Header has the part's sizes, and the Group without a Member.
	Header wire.Header
	// Bytes counts its packets, and Joined all the members that it has had.
	Bytes, Joined int

	data     []byte
	due      time.Duration
	drops    bool // it is of no use once late
	expected int  // members
	cipher   *Cipher
	blocks   []block
	log      []sent // by sequence number
	members  []*Member

	waitFrom        time.Duration // when a member last joined, or another part was last ahead of it
	gathered        bool
	cursor, askNext int // the block and the member whose turn it is
}

type block struct {
	sent   int
	repair []byte // the batch that the latest repair symbol is from
}

type sent struct {
	at    time.Duration
	count int64 // the pacer's
	block uint8
	ask   uint8 // as in Symbol
}

// NewPart cuts data, which must not be empty or change, into symbols of at least LeastSymbol
// bytes. The group's key must be new and random. Symbols wait for a moment until the expected
// number of members have joined. A part without a deadline is due Never.
func NewPart(data []byte, symbolSize int, group wire.Group, due time.Duration, drops bool, expected int) *Part {
	h := wire.Header{Size: len(data), SymbolSize: min(symbolSize, len(data)), K: maxBlock, Group: group}
	h.K = (h.Symbols() + h.Blocks() - 1) / h.Blocks()
	return &Part{
		Header: h, data: data, due: due, drops: drops, expected: expected, cipher: NewCipher(group.Key),
		blocks: make([]block, h.Blocks()), log: make([]sent, 0, h.Symbols()*5/4),
	}
}

// Dispatched estimates how many of its bytes have reached the usual member, or are on their way there.
func (p *Part) Dispatched() int {
	if len(p.members) == 0 {
		return min(p.Joined, 1) * len(p.data)
	}
	return min(int(float64(len(p.log)*p.Header.SymbolSize)*(1-p.members[0].loss())), len(p.data))
}

// priority is the deadline, while that is ahead.
func (p *Part) priority(now time.Duration) time.Duration {
	if p.due < now {
		return Never
	}
	return p.due
}

// encoder is one fec.Encoder that serves every block in turn.
type encoder struct {
	fec  *fec.Encoder
	size int
}

// symbol returns a block's next, which is valid until the next call.
func (e *encoder) symbol(p *Part, i int) (id uint8, data []byte, err error) {
	b, size := &p.blocks[i], p.Header.SymbolSize
	first, k := p.Header.Block(i)
	source, n := p.data[first*size:min((first+k)*size, len(p.data))], b.sent
	if b.sent++; n < k {
		return uint8(n), source[n*size : min((n+1)*size, len(source))], nil
	}
	at := (n - k) % repairBatch
	if at == 0 {
		if b.repair == nil {
			b.repair = make([]byte, repairBatch*size)
		}
		err = e.repair(b.repair, source, size, n)
	}
	return uint8(n), b.repair[at*size:][:size], err
}

func (e *encoder) repair(dst, source []byte, size, firstID int) (err error) {
	if e.size != size {
		if e.fec, err = fec.NewEncoder(maxBlock, size); err != nil {
			return err
		}
		e.size = size
	}
	if err := e.fec.Reset(source); err != nil {
		return err
	}
	if err := e.fec.Symbols(dst, uint32(firstID)); err != nil {
		return err
	}
	return e.fec.Reset(dst[:1]) // so that it lets go of the part
}
