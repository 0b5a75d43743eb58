package dir

import (
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

// A part with a wire.Group is carried: its symbols go by multicast, which package cast
// decides. The Sender still announces it, holds it to its deadline and takes its Result,
// and sends what the receiver lacks once the broadcast has let it go.

// Carry notes how many symbols each block of a carried part is known to lack at most.
func (s *Sender) Carry(first uint64, deficits []uint8) {
	if p := s.find(first); p != nil && p.carried {
		p.believe(deficits)
	}
}

// Announce lets a carried part's Data Header go, and reports whether it has arrived. With again, the copies in
// flight are not waited for. Unless sent is zero, a Poll follows, for a Report that covers so many multicast symbols.
func (s *Sender) Announce(first uint64, again bool, sent int) (arrived bool) {
	p := s.find(first)
	if p == nil || !p.carried {
		return true
	}
	p.waiting, p.again, p.askFor = false, p.again || again, max(p.askFor, sent)
	return p.headerArrived
}

// TakeOver goes on with a carried part by unicast. The broadcast has used so many ids of each
// block. A deficit that is too low is put right by a NACK, at the cost of a round trip.
func (s *Sender) TakeOver(now time.Duration, first uint64, deficits []uint8, used []int) {
	p := s.find(first)
	if p == nil || !p.carried {
		return
	}
	p.carried, p.waiting, p.askFor, p.symbolAt = false, false, 0, now
	known := p.acknowledged()
	p.believe(deficits)
	p.guessed = p.acknowledged() - known
	for i := range p.blocks {
		b := &p.blocks[i]
		if p.lost = p.lost || used[i] > 0; b.nAcked > 0 {
			// The broadcast may go on for others, so these ids keep well ahead of it.
			b.cursor = uint8(max(used[i], wire.IDs-2*b.need()-16))
		} else if used[i] == 0 {
			b.sent = 0
		}
	}
}

func (p *outgoing) acknowledged() (symbols int) {
	for i := range p.blocks {
		symbols += p.blocks[i].nAcked
	}
	return symbols
}

// believe takes the lowest ids as those that arrived, since a Report does not say which did.
func (p *outgoing) believe(deficits []uint8) {
	for i := range p.blocks {
		b := &p.blocks[i]
		b.goal, b.acked, b.nAcked = b.k, wire.IDSet{}, max(b.k-int(deficits[i]), 0)
		for id := range b.nAcked {
			b.acked.Add(uint8(id))
		}
	}
}

// Overheard takes a symbol that came by multicast. It copies data.
func (r *Receiver) Overheard(now time.Duration, first uint64, block int, id uint8, data []byte) error {
	p, _ := r.find(first)
	if p == nil {
		return nil
	} else if block >= len(p.blocks) {
		return errMisfit
	}
	_, k := p.header.Block(block)
	return r.add(now, p, first+uint64(block), wire.Symbol{K: uint8(k), ID: id, Data: data})
}

// Deficits returns how many more symbols each block of a broadcast part needs.
func (r *Receiver) Deficits(first uint64) (deficits [wire.MaxBroadcastBlocks]uint8) {
	if p, _ := r.find(first); p != nil {
		for i := range min(len(p.blocks), len(deficits)) {
			if _, k := p.header.Block(i); !p.blocks[i].whole {
				deficits[i] = uint8(max(k-p.blocks[i].count, 1))
			}
		}
	}
	return deficits
}
