package ota

import (
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
)

const (
	// A chunk is sized to take chunkTime, which is about what a vehicle loses as it drives out of range.
	// A longer one needs less repair and less control, so it gets timeEach more for each peer. With its header it is still one part.
	chunkTime, timeEach      = 600 * time.Millisecond, 20 * time.Millisecond
	firstChunk, largestChunk = 8, 15 // pieces
	// chunksOnAir keep the broadcast busy while one is confirmed. More may be waiting for slow peers, and fewer for any one of them.
	chunksOnAir, chunksOpen, chunksEach = 2, 12, 3
	// gatherTime is how long the first orders wait for peers that were offered the update at the same time.
	gatherTime = 500 * time.Millisecond
	// lagAllowance is how long in all the broadcast waits for one order that has chunksEach open. A chunk that
	// goes without it must be sent again, and with the air free its repairs are soon done.
	lagAllowance = time.Second
	// longestHold is how long an order waits for a chunk that it lacks, before it is served alone.
	longestHold = 10 * time.Second
	shareTick   = 100 * time.Millisecond
)

// sharing is the state of the service's broadcasts. Service.mu guards it.
type sharing struct {
	wake        chan struct{}
	onAir, open int // chunks
	pieces      int // in the next chunk
	leftAirAt   time.Time
	offerAt     time.Time // when the next peer may be told of an offer
}

// chunk is a run of one fragment's pieces that several orders want.
type chunk struct {
	span
	from   holding
	orders map[string]*order // by peer
}

// share serves the orders that one broadcast can serve for less air than unicast, until the service stops.
func (s *Service) share() {
	for timer := time.NewTimer(time.Hour); ; {
		s.mu.Lock()
		c, busy := s.planChunk()
		if c != nil {
			s.sharing.onAir, s.sharing.open = s.sharing.onAir+1, s.sharing.open+1
			s.spawn(func() { s.sendChunk(c) })
			task.Notify(s.sharing.wake)
		}
		s.mu.Unlock()
		if timer.Stop(); busy {
			timer.Reset(shareTick)
		}
		select {
		case <-s.sharing.wake:
		case <-timer.C:
		case <-s.ctx.Done():
			return
		}
	}
}

// planChunk says which orders are held for the broadcast, and takes the next chunk out of theirs if
// one is due. It is busy while any order might join a broadcast. The caller holds mu.
func (s *Service) planChunk() (_ *chunk, busy bool) {
	var expected []string
	byUpdate := map[string][]string{}
	for name, p := range s.peers {
		if o := p.order; o != nil && o.shares && len(o.queue) > 0 && o.queue[0][1] > 0 {
			byUpdate[o.from.ID] = append(byUpdate[o.from.ID], name)
		} else if time.Now().Before(p.expectedUntil) && s.sharing.open == 0 {
			expected = append(expected, name)
		}
	}
	var audience []string
	for _, names := range byUpdate {
		if len(names)+len(expected) > 1 {
			audience = append(audience, s.node.Audience(append(names, expected...)...)...)
		}
	}
	gathering := slices.ContainsFunc(expected, func(name string) bool { return slices.Contains(audience, name) })
	var c *chunk
	waiting := gathering || s.sharing.onAir >= chunksOnAir || s.sharing.open >= chunksOpen
	waiting = s.awaitLaggards(audience, !waiting) || waiting
	if !waiting {
		c = s.mostWanted(audience)
	}
	for _, names := range byUpdate {
		for _, name := range names {
			o := s.peers[name].order
			if o.held = (waiting || c != nil) && slices.Contains(audience, name) && time.Since(o.sharedAt) < longestHold; !o.held {
				task.Notify(o.ready)
			}
		}
	}
	return c, len(byUpdate) > 0
}

// awaitLaggards reports whether a chunk that is due should wait for an order that has no room for it. The caller holds mu.
func (s *Service) awaitLaggards(audience []string, due bool) (wait bool) {
	for _, name := range audience {
		o := s.peers[name].order
		if o == nil {
			continue
		}
		if !o.awaitedAt.IsZero() {
			o.lagged += time.Since(o.awaitedAt)
		}
		if o.awaitedAt = (time.Time{}); due && o.chunks >= chunksEach && o.lagged < lagAllowance {
			o.awaitedAt, wait = time.Now(), true
		}
	}
	return wait
}

// mostWanted takes the chunk that the most of these peers want out of their orders. It
// returns nil if that is too few for a broadcast. The caller holds mu.
func (s *Service) mostWanted(audience []string) *chunk {
	// Spans of one fragment are told by their end, since a fragment is filled from its start. They must
	// also be cut into the same pieces, or one peer could have the others sent a chunk that they must refuse.
	type fragment struct {
		update     string
		end, phase int64
	}
	of := func(o *order, sp span) fragment { return fragment{o.from.ID, sp.end(), sp[0] % pieceSize} }
	audience = slices.DeleteFunc(slices.Clone(audience), func(name string) bool {
		o := s.peers[name].order
		return o == nil || !o.shares || o.chunks >= chunksEach
	})
	type demand struct {
		peers int
		last  *order // so that each counts once
	}
	wanted, best := map[fragment]demand{}, fragment{}
	for _, name := range audience {
		o := s.peers[name].order
		for _, sp := range o.queue {
			if f := of(o, sp); sp[1] > 0 && wanted[f].last != o {
				wanted[f] = demand{wanted[f].peers + 1, o}
				if cmp.Or(cmp.Compare(wanted[f].peers, wanted[best].peers), cmp.Compare(best.end, f.end)) > 0 {
					best = f
				}
			}
		}
	}
	find := func(o *order) int {
		return slices.IndexFunc(o.queue, func(sp span) bool { return of(o, sp) == best })
	}
	if audience = slices.DeleteFunc(audience, func(name string) bool { return find(s.peers[name].order) < 0 }); len(audience) < 2 {
		return nil
	}
	c := &chunk{orders: map[string]*order{}}
	for _, name := range s.node.Audience(audience...) {
		o := s.peers[name].order
		c.from, c.orders[name], c.span[0] = o.from, o, max(c.span[0], o.queue[find(o)][0])
	}
	if len(c.orders) == 0 {
		return nil
	}
	pieces := (best.end - c.span[0] + pieceSize - 1) / pieceSize
	chunks := (pieces + int64(s.sharing.pieces) - 1) / int64(s.sharing.pieces)
	c.span[1] = min((pieces+chunks-1)/chunks*pieceSize, best.end-c.span[0])
	for _, o := range c.orders {
		i := find(o)
		before, after := span{o.queue[i][0], c.span[0] - o.queue[i][0]}, span{c.end(), best.end - c.end()}
		o.queue = slices.Replace(o.queue, i, i+1, slices.DeleteFunc([]span{before, after}, func(sp span) bool { return sp[1] == 0 })...)
		o.chunks, o.sharedAt = o.chunks+1, time.Now()
	}
	return c
}

// sendChunk ends the order of any peer that does not confirm the chunk. That peer will ask again for what it lacks.
func (s *Service) sendChunk(c *chunk) {
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	sentAt, onAir, everyone := time.Now(), true, len(c.orders)
	settle := func(name string, err error) {
		s.mu.Lock()
		defer s.mu.Unlock()
		o := c.orders[name]
		if p := s.peers[name]; err != nil && p != nil && p.order == o {
			p.cancelOrder()
		}
		o.chunks--
		if delete(c.orders, name); onAir && 2*len(c.orders) <= everyone {
			onAir = false
			s.sharing.leaveAir(sentAt, c.span[1], everyone, err == nil)
		}
		if len(c.orders) == 0 {
			s.sharing.open--
		}
		task.Notify(s.sharing.wake)
	}
	names := slices.Collect(maps.Keys(c.orders))
	body, err := c.open()
	var deliveries <-chan agent.Delivery
	if err != nil {
		s.cannotRead(c.from.Version, err)
	} else {
		defer body.file.Close()
		deliveries, err = s.node.SendAll(ctx, agent.Message{Name: "u", Kind: kindChunk, Body: body}, names...)
	}
	if err != nil {
		for _, name := range names {
			settle(name, err)
		}
		return
	}
	for tick := time.Tick(idleTick); ; {
		select {
		case d, more := <-deliveries:
			if !more {
				return
			}
			settle(d.To, d.Err)
		case <-tick:
			if !s.anyStillWants(c) {
				cancel()
			}
		}
	}
}

// anyStillWants leaves out a vehicle that has only cellular left, since it may stay connected and never be in range again.
func (s *Service) anyStillWants(c *chunk) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for name, o := range c.orders {
		if p := s.peers[name]; p != nil && p.order == o && !s.onlyMetered(name) {
			return true
		}
	}
	return false
}

// leaveAir notes that most of a chunk's peers have answered, and sizes the next by how long that took.
func (sh *sharing) leaveAir(sentAt time.Time, size int64, peers int, delivered bool) {
	if took := min(time.Since(sentAt), time.Since(sh.leftAirAt)); delivered {
		fits := int(min(float64(size)/pieceSize*float64(chunkTime+time.Duration(peers)*timeEach)/float64(took+1), largestChunk) + 0.5)
		sh.pieces = min(max(fits, sh.pieces/2, 1), 2*sh.pieces)
	}
	sh.onAir, sh.leftAirAt = sh.onAir-1, time.Now()
}

// sharedJob stands for the job's number in a chunk, which serves many jobs. It is the start of the update's id.
func sharedJob(id string) uint64 {
	number, _ := strconv.ParseUint(id[:16], 16, 64) // an id is always hex
	return number
}

// chunkBody reads a chunk from the image as it is sent, so that one that waits for a slow peer takes no memory here.
type chunkBody struct {
	header []byte
	file   *os.File
	data   *io.SectionReader
}

// open makes sure that the image is not cut short.
func (c *chunk) open() (*chunkBody, error) {
	file, err := os.Open(filepath.Join(c.from.dir, c.from.ImageName()))
	if err != nil {
		return nil, err
	}
	if _, err := file.ReadAt(make([]byte, 1), c.end()-1); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return &chunkBody{appendHeader(nil, sharedJob(c.from.ID), c.span[0]), file, io.NewSectionReader(file, c.span[0], c.span[1])}, nil
}

func (b *chunkBody) Size() int64 { return pieceHeader + b.data.Size() }

func (b *chunkBody) ReadAt(p []byte, offset int64) (int, error) {
	n := copy(p, b.header[min(offset, pieceHeader):])
	more, err := b.data.ReadAt(p[n:], max(offset-pieceHeader, 0))
	return n + more, err
}
