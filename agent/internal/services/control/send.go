package control

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/agent"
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
	status := s.node.Status()
	for _, p := range status.Peers {
		names = append(names, p.Name)
	}
	if err := cmp.Or(err, q.Admit(s.config, names, r.ContentLength)); err != nil {
		refuse(w, err)
		return
	}
	if m.To == agent.All && !peerIn(status, m.To).Connected {
		refuse(w, worded{"no peer is connected, so " + agent.All + " would reach nobody; bcdir status lists the peers", agent.ErrUnknownPeer})
		return
	}
	ticket := s.admission.open(m, status)
	defer ticket.close()
	remove := s.spool.uploads.add(r.Body.(*requestBody))
	body, err := s.spool.read(r.Body, r.ContentLength, ticket.resize)
	remove()
	if errors.Is(err, agent.ErrBusy) {
		s.countRefusal(m, err)
	}
	if err != nil {
		refuse(w, err)
		return
	}
	defer body.close()
	m.Body = body
	ctx, shed := context.WithCancelCause(r.Context())
	defer shed(nil)
	ticket.offer(shed)

	if !progress {
		result, status := s.deliver(ctx, m)
		reply(w, status, result)
		return
	}
	if startLines(w) == nil {
		result := s.deliverWithProgress(ctx, w, m)
		_ = writeLine(w, update{Result: &result}) // the client has gone
	}
}

// countRefusal has the node count an object that the spool left out. A send whose
// context has ended goes nowhere, and is counted by the cause.
func (s *Server) countRefusal(m agent.Message, cause error) {
	ended, end := context.WithCancelCause(context.Background())
	end(cause)
	m.Body = strings.NewReader("")
	_, _ = s.node.Send(ended, m)
}

func (s *Server) deliver(ctx context.Context, m agent.Message) (result Result, status int) {
	if m.To != agent.All {
		sent, err := s.node.Send(ctx, m)
		return describe(m, sent, err)
	}
	deliveries, err := s.node.SendAll(ctx, m)
	if err != nil {
		result, status = describe(m, agent.Result{}, err)
		result.Peers = []PeerResult{}
		return result, status
	}
	return describeAll(m, deliveries)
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
		for last, movedAt := (Progress{BytesDone: -1}), time.Now(); ; {
			select {
			case <-reporting.Done():
				return
			case <-ticker.C:
			}
			status := s.node.Status()
			now := Progress{BytesDone: done.Load(), BytesTotal: m.Body.Size(), Connected: peerIn(status, m.To).Connected}
			if now.BytesDone > max(last.BytesDone, 0) || !last.Connected {
				movedAt = time.Now()
			}
			now.Held = held(status, m, time.Since(movedAt))
			if now != last && writeLine(w, update{Progress: &now}) != nil {
				return
			}
			last = now
		}
	})
	result, _ := s.deliver(ctx, m)
	return result
}
