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
	if err := cmp.Or(err, q.Admit(s.config, s.peersLike(q.To), r.ContentLength)); err != nil {
		refuse(w, err)
		return
	}
	if m.To == agent.All && !destination(s.node, m.To).Connected {
		refuse(w, worded{"no peer is connected, so " + agent.All + " would reach nobody; bcdir status lists the peers", agent.ErrUnknownPeer})
		return
	}
	tickets := tickets{s.admission.open(m, s.node)}
	if m.Topic != "" {
		tickets = append(tickets, s.topicAdmission.open(m, s.node))
	}
	defer tickets.close()
	remove := s.spool.uploads.add(r.Body.(*requestBody))
	body, err := s.spool.read(r.Body, r.ContentLength, m.Topic != "", tickets.resize)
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
	for _, ticket := range tickets {
		ticket.offer(shed)
	}

	if !progress {
		result, status := s.begin(ctx, m)()
		reply(w, status, result)
		return
	}
	var done atomic.Int64
	m.Progress = done.Store
	// The head of the answer tells the client that the object has its place in its topic's order.
	wait := s.begin(ctx, m)
	if err := startLines(w); err != nil {
		shed(err)
	}
	stop := s.reportProgress(ctx, w, m, &done)
	result, _ := wait()
	stop()
	_ = writeLine(w, update{Result: &result}) // the client has gone
}

// peersLike returns the names that Request.Admit needs: all of them only if to is none, for its error.
func (s *Server) peersLike(to string) (names []string) {
	if _, known := s.node.PeerStatus(to); known {
		return []string{to}
	}
	for _, p := range s.node.Status().Peers {
		names = append(names, p.Name)
	}
	return names
}

// countRefusal has the node count an object that the spool left out. A send whose
// context has ended goes nowhere, and is counted by the cause.
func (s *Server) countRefusal(m agent.Message, cause error) {
	ended, end := context.WithCancelCause(context.Background())
	end(cause)
	m.Body = strings.NewReader("")
	_, _ = s.node.Send(ended, m)
}

// begin returns what waits for an object's result, which the caller must call. An object with a topic is under way by then.
func (s *Server) begin(ctx context.Context, m agent.Message) (wait func() (result Result, status int)) {
	if m.To != agent.All && m.Topic == "" {
		return func() (Result, int) {
			sent, err := s.node.Send(ctx, m)
			return describe(m, sent, err)
		}
	}
	deliveries, err := s.node.Post(ctx, m)
	return func() (Result, int) {
		switch {
		case err != nil:
			return describe(m, agent.Result{}, err)
		case m.To == agent.All:
			return describeAll(m, deliveries)
		}
		d := <-deliveries
		return describe(m, d.Result, d.Err)
	}
}

// reportProgress writes from a goroutine of its own, so that a slow reader
// never holds the object up.
func (s *Server) reportProgress(ctx context.Context, w http.ResponseWriter, m agent.Message, done *atomic.Int64) (stop func()) {
	reporting, cancel := context.WithCancel(ctx)
	var reporter sync.WaitGroup
	reporter.Go(func() {
		ticker := time.NewTicker(progressInterval)
		defer ticker.Stop()
		for last, movedAt := (Progress{BytesDone: -1}), time.Now(); ; {
			select {
			case <-reporting.Done():
				return
			case <-ticker.C:
			}
			to := destination(s.node, m.To)
			now := Progress{BytesDone: done.Load(), BytesTotal: m.Body.Size(), Connected: to.Connected}
			if now.BytesDone > max(last.BytesDone, 0) || !last.Connected {
				movedAt = time.Now()
			}
			now.Held = held(to, s.capped, m, time.Since(movedAt))
			if now != last && writeLine(w, update{Progress: &now}) != nil {
				return
			}
			last = now
		}
	})
	return func() {
		cancel()
		reporter.Wait()
	}
}
