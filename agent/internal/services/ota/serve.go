package ota

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
)

const (
	// airSlots is how many pieces travel at once, over all peers. Each peer waits
	// for one slot at a time, first come first served, so they take turns. More
	// slots keep a queue standing, in which a connection that has slowed down starves.
	airSlots = 4
	// A piece that makes no progress gives its slot up after slotLease, and its
	// memory after pieceLease, since its vehicle has probably driven away.
	slotLease  = 500 * time.Millisecond
	pieceLease = 10 * time.Second
)

var errNoJob = errors.New("that job is over")

// order is a peer's job, as the node that serves it sees it. Service.mu guards it.
type order struct {
	job    uint32
	from   holding
	queue  []span // a length of zero stands for the manifest
	flying int
	claims int // slots held or waited for
	ready  chan struct{}
	cancel context.CancelFunc

	// shares is as in want. held says that the order waits for the broadcast, and is sent no pieces of its own.
	shares, held bool
	chunks       int       // under way to it
	sharedAt     time.Time // when it was last in one, or else began
	// lagged is how long the broadcast has waited for it, up to awaitedAt if it is waiting now.
	lagged    time.Duration
	awaitedAt time.Time
}

func (o *order) spanLimit() int {
	if o.shares {
		return maxSharedSpans
	}
	return maxSpans
}

func (p *peer) cancelOrder() {
	if p.order != nil {
		p.order.cancel()
		p.order = nil
	}
}

func (s *Service) onWant(a agent.Arrival) error {
	w, err := parseWant(a.Data)
	if err != nil {
		s.refuse(a.From, 0, err)
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.started {
		return agent.ErrBusy
	}
	p, empty := s.peer(a.From), !w.Manifest && len(w.Spans) == 0
	if w.Start {
		if p.cancelOrder(); w.ID == "" {
			return nil
		}
		holdings := s.holdings()
		i := slices.IndexFunc(holdings, func(h holding) bool { return h.ID == w.ID })
		if i < 0 {
			p.told.Offers = nil // it will forget the offer, so it must hear if that returns
			return errors.New("that update is not offered here; it may have been withdrawn")
		}
		ctx, cancel := context.WithCancel(s.ctx)
		o := &order{job: w.Job, from: holdings[i], ready: make(chan struct{}, 1), cancel: cancel, shares: w.Shares, sharedAt: time.Now()}
		p.order = o
		s.spawn(func() { s.serve(ctx, p, o) })
	}
	o := p.order
	switch {
	case o == nil || o.job != w.Job || empty && !w.Start && o.flying+o.chunks+len(o.queue) == 0:
		return errNoJob
	case len(o.queue)+len(w.Spans) >= o.spanLimit():
		return fmt.Errorf("a job must have fewer than %d spans waiting", o.spanLimit())
	case slices.ContainsFunc(w.Spans, func(sp span) bool { return sp.end() > o.from.Size }):
		return fmt.Errorf("the image has only %d bytes", o.from.Size)
	}
	if w.Manifest {
		// The others wait for it once, and not for a peer that asks again and again.
		if o.queue = append(o.queue, span{}); time.Now().Before(p.expectedUntil) && !p.awaited {
			p.expectedUntil, p.awaited = time.Now().Add(gatherTime), true
		}
	} else if len(w.Spans) > 0 {
		p.expectedUntil, o.held = time.Time{}, o.held || o.shares && len(o.queue) == 0
		task.Notify(s.sharing.wake)
	}
	o.queue = append(o.queue, w.Spans...)
	task.Notify(o.ready)
	return nil
}

// serve sends what an order asks for, a piece at a time, until it is cancelled.
func (s *Service) serve(ctx context.Context, p *peer, o *order) {
	for {
		s.mu.Lock()
		due := len(o.queue) > 0 && (!o.held || o.queue[0][1] == 0) && o.flying < max(airSlots/max(s.claimants, 1), 1)
		if due {
			s.claim(o, 1)
		}
		s.mu.Unlock()
		if !due {
			select {
			case <-o.ready:
				continue
			case <-ctx.Done():
				return
			}
		}
		err := s.slots.Acquire(ctx, 1)
		if s.mu.Lock(); err != nil {
			s.claim(o, -1)
			s.mu.Unlock()
			return
		}
		if len(o.queue) == 0 { // a chunk has taken the rest meanwhile
			s.claim(o, -1)
			s.slots.Release(1)
			s.mu.Unlock()
			continue
		}
		piece := o.next()
		s.mu.Unlock()
		s.workers.Go(func() {
			err := s.sendPiece(ctx, p.name, o, piece)
			s.mu.Lock()
			defer s.mu.Unlock()
			if o.flying--; err != nil && p.order == o {
				p.cancelOrder()
			}
			task.Notify(o.ready)
		})
	}
}

// claim keeps count of the peers that compete for the air. The caller holds mu.
func (s *Service) claim(o *order, change int) {
	s.claimants -= min(o.claims, 1)
	o.claims += change
	s.claimants += min(o.claims, 1)
}

func (o *order) next() span {
	first := &o.queue[0]
	piece := span{first[0], min(first[1], pieceSize)}
	if *first = (span{first[0] + piece[1], first[1] - piece[1]}); first[1] == 0 {
		o.queue = o.queue[1:]
	}
	o.flying++
	return piece
}

// sendPiece owns one of the slots, and frees it.
func (s *Service) sendPiece(ctx context.Context, to string, o *order, piece span) error {
	freeSlot := sync.OnceFunc(func() {
		s.slots.Release(1)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.claim(o, -1)
	})
	defer freeSlot()
	kind, data, err := o.read(piece)
	if err != nil {
		s.cannotRead(o.from.Version, err)
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	arrived, movedAt := int64(0), time.Now()
	_, err = s.node.Send(ctx, agent.Message{To: to, Name: "u", Kind: kind, Body: bytes.NewReader(data), Progress: func(done int64) {
		switch still := time.Since(movedAt); {
		case done != arrived:
			arrived, movedAt = done, time.Now()
		case still >= pieceLease:
			cancel()
		case still >= slotLease:
			freeSlot()
		}
	}})
	return err
}

func (s *Service) cannotRead(version uint64, err error) {
	s.noisy.Error().Uint64("version", version).Err(err).Msg("cannot read an update")
	s.mu.Lock()
	defer s.mu.Unlock()
	s.doubt(version)
}

func (o *order) read(piece span) (kind uint8, data []byte, err error) {
	data = appendHeader(make([]byte, 0, pieceHeader+piece[1]), uint64(o.job), piece[0])
	if piece[1] == 0 {
		manifest, err := os.ReadFile(filepath.Join(o.from.dir, release.ManifestName))
		return kindManifest, append(data, manifest...), err
	}
	f, err := os.Open(filepath.Join(o.from.dir, o.from.ImageName()))
	if err != nil {
		return 0, nil, err
	}
	defer f.Close()
	data = data[:cap(data)]
	_, err = f.ReadAt(data[pieceHeader:], piece[0])
	return kindPiece, data, err
}
