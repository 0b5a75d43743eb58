package outbox

import (
	"bytes"
	"context"
	"errors"
	"os"
	"slices"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
	"github.com/bcdir/bcdir/internal/disk"
)

const (
	// maxTraces bounds the traces. Beyond it the oldest is dropped, and its peer's own bounds apply.
	maxTraces = 2 * MaxFiles
	// forgetPatience bounds one request to a peer that it forget.
	forgetPatience = 10 * time.Second
)

// trace says that a peer may hold some of a file, or its receipt. It is an empty file in the folder,
// so that the peer is told to forget even if it is next met after a restart. Service.mu guards it.
type trace struct {
	id   uint64
	peer string
	// due says that the file has left the outbox.
	due          bool
	allowMetered bool
}

func (s *Service) tracePath(t *trace) string { return s.path(t.id, tracePrefix+t.peer) }

// leaveTrace comes before a peer hears of a file. A full disk must not stop the sending that would empty it, so it cannot fail.
func (s *Service) leaveTrace(e *entry, peer string) {
	s.mu.Lock()
	if slices.ContainsFunc(s.traces, func(t *trace) bool { return t.id == e.id && t.peer == peer }) || !slices.Contains(s.files, e) {
		s.mu.Unlock()
		return
	}
	t := &trace{id: e.id, peer: peer}
	dropped := slices.Clone(s.traces[:max(len(s.traces)+1-maxTraces, 0)])
	s.traces = append(s.traces, t)
	s.mu.Unlock()
	s.dropTraces(dropped)
	if os.WriteFile(s.tracePath(t), nil, 0o600) == nil {
		_ = disk.SyncDir(s.config.Dir)
	}
}

func (s *Service) dropTraces(traces []*trace) {
	for _, t := range traces {
		_ = os.Remove(s.tracePath(t)) // one that stays only costs another request after a restart
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.traces = slices.DeleteFunc(s.traces, func(t *trace) bool { return slices.Contains(traces, t) })
}

// clearTraces tells each connected peer which files have left the outbox.
func (s *Service) clearTraces() {
	s.mu.Lock()
	defer s.mu.Unlock()
	due := map[string][]*trace{}
	for _, t := range s.traces {
		if t.due && !s.forgetting[t.peer] && len(due[t.peer]) < wire.MaxForget {
			due[t.peer] = append(due[t.peer], t)
		}
	}
	for peer, traces := range due {
		if status, _ := s.node.PeerStatus(peer); !status.Connected {
			continue
		}
		m, ids := agent.Message{To: peer, Name: "forget", Kind: uint8(wire.KindQueuedForget)}, make([]uint64, len(traces))
		for i, t := range traces {
			ids[i], m.AllowMetered = t.id, m.AllowMetered || t.allowMetered
		}
		m.Body, s.forgetting[peer] = bytes.NewReader(wire.AppendForget(nil, ids)), true
		s.tasks.Go(func() { s.forget(m, traces) })
	}
}

func (s *Service) forget(m agent.Message, traces []*trace) {
	ctx, cancel := context.WithTimeout(s.tasks, forgetPatience)
	defer cancel()
	// The run that removed a file may have died before that was durable. If the
	// file came back after its receipt had gone, it would arrive twice.
	err := disk.SyncDir(s.config.Dir)
	if err == nil {
		_, err = s.node.Send(ctx, m)
	}
	if err == nil || lacksKind(err) {
		s.dropTraces(traces)
	} else if !errors.Is(err, context.DeadlineExceeded) {
		_ = task.Pause(s.tasks, mostPause)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.forgetting, m.To)
	task.Notify(s.wake)
}
