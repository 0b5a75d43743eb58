package control

import (
	"cmp"
	"context"
	"encoding/hex"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
)

const progressInterval = 200 * time.Millisecond

// send refuses what it can before it reads any of the body. A client that hangs
// up cancels the request's context, which withdraws the object.
func (s *Server) send(w http.ResponseWriter, r *http.Request) {
	q, progress, err := parseRequest(r)
	if err != nil {
		refuse(w, err)
		return
	}
	m, err := q.message()
	var names []string
	for _, p := range s.node.Status().Peers {
		names = append(names, p.Name)
	}
	if err := cmp.Or(err, q.Admit(s.config, names, r.ContentLength)); err != nil {
		refuse(w, err)
		return
	}
	if !s.spool.uploads.makeRoom(&s.sends, 1) {
		refuse(w, fmt.Errorf("%w: %d sends are under way; try again when one ends", agent.ErrBusy, maxSends))
		return
	}
	defer s.sends.give(1)
	remove := s.spool.uploads.add(r.Body.(*requestBody))
	body, err := s.spool.read(r.Body, r.ContentLength)
	remove()
	if err != nil {
		refuse(w, err)
		return
	}
	defer body.close()
	m.Body = body

	if !progress {
		result, status := s.deliver(r.Context(), m)
		reply(w, status, result)
		return
	}
	if startLines(w) == nil {
		result := s.deliverWithProgress(r.Context(), w, m)
		_ = writeLine(w, update{Result: &result}) // the client has gone
	}
}

func (s *Server) deliver(ctx context.Context, m agent.Message) (result Result, status int) {
	sent, err := s.node.Send(ctx, m)
	result = Result{
		To: cmp.Or(sent.To, m.To), Name: cmp.Or(sent.Name, m.Name), Bytes: m.Body.Size(),
		Delivered: sent.Delivered, OnTime: sent.OnTime, Unconfirmed: sent.Unconfirmed,
		Scheme: sent.Scheme, SentBytes: sent.SentBytes, RepairRounds: sent.RepairRounds,
	}
	if sent.Delivered {
		result.DelayMS = new(units.Milliseconds(sent.Delay))
	}
	if sent.SHA256 != [32]byte{} {
		result.SHA256 = hex.EncodeToString(sent.SHA256[:])
	}
	result.Fault, status = classify(err)
	return result, status
}

// deliverWithProgress writes from a goroutine of its own, so that a slow reader
// never holds the object up.
func (s *Server) deliverWithProgress(ctx context.Context, w http.ResponseWriter, m agent.Message) Result {
	var done atomic.Int64
	m.Progress = done.Store
	reporting, stop := context.WithCancel(ctx)
	var reporter sync.WaitGroup
	defer reporter.Wait()
	defer stop()
	reporter.Go(func() {
		ticker := time.NewTicker(progressInterval)
		defer ticker.Stop()
		for last := (Progress{BytesDone: -1}); ; {
			select {
			case <-reporting.Done():
				return
			case <-ticker.C:
			}
			now := Progress{BytesDone: done.Load(), BytesTotal: m.Body.Size(), Connected: s.connected(m.To)}
			if now != last && writeLine(w, update{Progress: &now}) != nil {
				return
			}
			last = now
		}
	})
	result, _ := s.deliver(ctx, m)
	return result
}

func (s *Server) connected(peer string) bool {
	status := s.node.Status()
	if peer == agent.CurrentRSU && status.Fleet != nil {
		peer = status.Fleet.CurrentRSU
	}
	return slices.ContainsFunc(status.Peers, func(p agent.PeerStatus) bool { return p.Name == peer && p.Connected })
}
