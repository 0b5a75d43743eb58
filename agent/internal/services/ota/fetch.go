package ota

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
)

const (
	// fragmentsAhead are asked for at once, so that the source never runs dry.
	fragmentsAhead = 3
	// A source that shares is told of up to spansAhead, so that it can send first what most of its peers lack.
	spansAhead = 1024
	// A job that is silent for the service's patience is looked into. Patience
	// doubles each time, so that a vehicle at a busy RSU keeps its place in the queue.
	leastPatience = time.Second
	mostPatience  = 16 * time.Second
	// corruptWords, in a peer's report, make the source read its image back.
	corruptWords = "is corrupt: it does not match its hash"
)

// job is one spell of asking one peer for one update: its manifest, or its fragments.
type job struct {
	number           uint32
	source           source
	head             *release.Head
	manifest, shares bool
	ctx              context.Context
	cancel           context.CancelFunc

	asked   []int // fragments
	begun   bool
	asking  bool // a want is on its way
	heardAt time.Time
	// probed holds the other peers that have been tried since the last piece.
	probed []string
}

// fetch keeps one job going, with a peer that has the update and answers.
func (s *Service) fetch() error {
	best, sources := s.choose()
	if j := s.job; j != nil && !slices.ContainsFunc(sources, func(src source) bool {
		return best.ID == j.head.ID && src.name == j.source.name && src.contacts == j.source.contacts
	}) {
		s.endJob()
	}
	if best == nil {
		return nil
	}
	if s.job == nil {
		if free, known := s.freeSpace(s.config.Dir); known && free < 2*release.MaxManifest {
			return s.checkRoom(best.Size) // not even the manifest could be kept
		}
		if err := s.store.Check(); err != nil {
			return err // no airtime is spent on what cannot be kept
		}
		s.beginJob(best, sources[0])
	}
	j := s.job
	stalled := time.Since(j.heardAt) >= s.patience
	for _, src := range sources {
		switch {
		case src.name == j.source.name:
			j.source = src
		case (stalled || time.Since(j.heardAt) >= leastPatience && src.heardAt.After(j.heardAt)) && !slices.Contains(j.probed, src.name):
			s.probe(j, src)
		}
	}
	if !j.asking {
		s.ask(j, stalled)
	}
	return nil
}

// awaitsFreePath reports whether the job has stalled with only metered paths to its source.
func (s *Service) awaitsFreePath() bool {
	return s.job != nil && time.Since(s.job.heardAt) >= leastPatience && s.onlyMetered(s.job.source.name)
}

// onlyMetered reports whether a peer answers, but on no free path.
func (s *Service) onlyMetered(name string) bool {
	status, _ := s.node.PeerStatus(name)
	return status.Connected && !slices.ContainsFunc(status.Paths, func(p agent.PathStatus) bool { return p.Connected && !p.Metered })
}

func (s *Service) beginJob(head *release.Head, src source) {
	s.endJob()
	j := &job{number: rand.Uint32(), source: src, head: head, manifest: s.target == nil || s.target.ID != head.ID, heardAt: time.Now()}
	j.shares = src.shares && !j.manifest
	j.ctx, j.cancel = context.WithCancel(s.ctx)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.job = j
}

// endJob tells nobody. The source stops when its next piece is refused.
func (s *Service) endJob() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.job != nil {
		s.job.cancel()
		s.job = nil
	}
}

// ask tops the job up. With nothing to add to a stalled job, it asks whether the
// source still has it.
func (s *Service) ask(j *job, stalled bool) {
	w := want{Job: j.number}
	if !j.begun {
		w.Start, w.ID, w.Manifest, w.Shares = true, j.head.ID, j.manifest, j.shares
	}
	wide := j.shares && len(j.asked) < fragmentsAhead
	for i := 0; !j.manifest && (len(j.asked) < fragmentsAhead || wide && len(w.Spans) < spansAhead) && i < len(s.target.Fragments); i++ {
		if s.target.needs(i) && !slices.Contains(j.asked, i) && !slices.Contains(j.source.spoiled, i) {
			j.asked, w.Spans = append(j.asked, i), append(w.Spans, s.target.missing(i)...)
		}
	}
	if j.begun && w.Spans == nil && !stalled {
		return
	}
	j.begun, j.asking = true, true
	s.send(j, j.source.name, w, func(err error) {
		switch j.asking = false; {
		case err != nil && w.Start:
			s.dropOffer(j.source.name, j.head, err)
			s.endJob()
		case err != nil:
			s.patience = min(2*s.patience, mostPatience)
			s.endJob()
		case stalled:
			j.heardAt, s.patience = time.Now(), min(2*s.patience, mostPatience)
		}
	})
}

// probe moves the job to another peer, if that answers before the next piece
// comes. A connection outlives a pass, so being connected is not enough.
func (s *Service) probe(j *job, src source) {
	j.probed = append(j.probed, src.name)
	s.send(j, src.name, want{Start: true}, func(err error) {
		if err == nil && slices.Contains(j.probed, src.name) {
			s.patience = min(2*s.patience, mostPatience)
			s.beginJob(j.head, src)
		}
	})
}

// send delivers a want, and passes the answer to run if the job is still going.
func (s *Service) send(j *job, to string, w want, answered func(error)) {
	s.workers.Go(func() {
		err := sendJSON(j.ctx, s.node, to, kindWant, w)
		if errors.Is(err, agent.ErrBusy) {
			select {
			case <-time.After(idleTick):
			case <-j.ctx.Done():
			}
		}
		_ = s.call(j.ctx, func() error { // it fails only once the job is over
			if s.job == j {
				answered(err)
			}
			return nil
		})
	})
}

// dropOffer forgets an offer that the peer will not honour, until it makes it again.
func (s *Service) dropOffer(name string, h *release.Head, err error) {
	if errors.Is(err, agent.ErrBusy) {
		return
	}
	s.noisy.Info().Str("peer", name).Uint64("version", h.Version).Err(err).Msg("an update is no longer offered")
	s.mu.Lock()
	defer s.mu.Unlock()
	if p := s.peers[name]; p != nil {
		p.offers = slices.DeleteFunc(p.offers, func(o *offer) bool { return o.id() == h.ID })
	}
}

// onData returns a handler that passes what the job's source sends to take, on
// run's goroutine. No other peer can write to the image.
func (s *Service) onData(take func(j *job, offset int64, data []byte) error) agent.Handler {
	return func(a agent.Arrival) error {
		number, offset, data, err := parseHeader(a.Data)
		if err != nil {
			s.refuse(a.From, 0, err)
			return err
		}
		s.mu.Lock()
		j := s.job
		s.mu.Unlock()
		if j == nil || uint64(j.number) != number && (!j.shares || sharedJob(j.head.ID) != number) {
			return errNoJob
		}
		return s.call(j.ctx, func() error {
			if s.job != j || j.source.name != a.From {
				return errNoJob
			}
			return take(j, offset, data)
		})
	}
}

func (s *Service) takeManifest(j *job, _ int64, data []byte) error {
	m, err := release.Parse(data)
	if err == nil && (!j.manifest || m.ID != j.head.ID) {
		err = errors.New("the peer sent a manifest that was not asked for")
	}
	defer s.endJob()
	if err != nil {
		s.blame(j, -1, err)
		return err
	}
	m.Head = *j.head // the signature that was judged
	if err := s.adopt(m); err != nil {
		s.setFault(err)
	}
	return nil
}

func (s *Service) takePiece(j *job, offset int64, data []byte) error {
	im := s.target
	slot := slices.IndexFunc(j.asked, func(i int) bool {
		f := im.Fragments[i]
		at := offset - f.Offset
		return offset >= f.Offset && at < f.Size && at%pieceSize == 0 && int64(len(data)) == min(pieceSize, f.Size-at)
	})
	if slot < 0 && j.shares && im.holds(offset) {
		return nil // a chunk for an earlier job brought it too
	} else if slot < 0 {
		err := fmt.Errorf("the peer sent %d bytes for offset %d, which were not asked for", len(data), offset)
		s.blame(j, -1, err)
		s.endJob()
		return err
	}
	i := j.asked[slot]
	j.heardAt, j.probed = time.Now(), nil
	whole, good, err := im.write(i, (offset-im.Fragments[i].Offset)/pieceSize, data)
	if whole {
		j.asked = slices.Delete(j.asked, slot, slot+1)
		if s.patience = max(s.patience/2, leastPatience); !good {
			s.blame(j, i, fmt.Errorf("fragment %d %s", i, corruptWords))
		}
		if err == nil {
			err = s.checkpoint()
		}
	}
	if err != nil {
		s.setFault(err)
	}
	return err
}

// takeChunk takes a run of pieces. It may have been meant for an earlier job, and so have some that this one has not asked for.
func (s *Service) takeChunk(j *job, offset int64, data []byte) error {
	if !j.shares { // it may have no image yet
		return errNoJob
	}
	for piece := range slices.Chunk(data, pieceSize) {
		if i := s.target.fragmentAt(offset); i < 0 || slices.Contains(j.asked, i) {
			if err := s.takePiece(j, offset, piece); err != nil {
				return err
			}
		}
		offset += pieceSize
	}
	return nil
}
