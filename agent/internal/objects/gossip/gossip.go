// Package gossip keeps a fleet's revocation list, and spreads it from unit to unit.
// A node that has one tells each peer its number. A peer with a lower number
// answers with that, and is sent the list.
package gossip

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent/internal/edges/fault"
	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/agent/internal/edges/state"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
	"github.com/bcdir/bcdir/agent/internal/objects/inbound"
	"github.com/bcdir/bcdir/agent/internal/objects/outbound"
	"github.com/bcdir/bcdir/agent/internal/peers/peer"
	"github.com/bcdir/bcdir/agent/internal/peers/roster"
	"github.com/bcdir/bcdir/storage"
)

// The kinds of object that gossip uses.
const (
	KindNumber = 8
	KindList   = 9
)

const (
	recordName, recordVersion = "revocations", 1
	// pause keeps a peer that asks for ever from filling the air.
	pause = 2 * time.Second
)

// Revocations is safe for concurrent use.
type Revocations struct {
	Tasks  *task.Group
	Log    *fault.Log
	Roster *roster.Roster
	Sender *outbound.Sender
	Store  *state.Store // nil if nothing is saved

	saving     sync.Mutex
	saved      *fleet.Revocations // what the store is known to hold, or nil
	generation int                // of the store

	mu sync.Mutex
	// owed has each peer that is being told, and what it is to be told next: a kind, or zero.
	owed map[*peer.Peer]uint8
}

// Revoke is agent.Agent.Revoke.
func (r *Revocations) Revoke(list []byte) (number uint64, err error) {
	own, _ := r.Roster.Fleet()
	if own == nil {
		return 0, fmt.Errorf("%w: this node is in no fleet; bcdir fleet join gives it an enrolment", fault.ErrInvalid)
	}
	offered, err := fleet.ReadRevocations(bytes.Clone(list), own.Fleet)
	if err != nil {
		return 0, fmt.Errorf("%w: %w", fault.ErrInvalid, err)
	}
	r.adopt(own, offered)
	err = r.Sync()
	_, current := r.Roster.Fleet()
	if err != nil {
		err = fmt.Errorf("list %d is in force, but a restart would forget it until it can be saved: %w", current.Number, err)
	}
	return current.Number, err
}

func (r *Revocations) adopt(own *fleet.Enrolment, list *fleet.Revocations) {
	if r.Roster.Revoke(own.Fleet, list) {
		r.Log.Info().Uint64("number", list.Number).Int("keys", list.Len()).Msg("a revocation list is in force")
		for _, m := range r.Roster.All() {
			r.Greet(m.Peer)
		}
	}
}

// Sync brings the list in force and the saved one level, at the newer of the two.
func (r *Revocations) Sync() error {
	r.saving.Lock()
	defer r.saving.Unlock()
	own, list := r.Roster.Fleet()
	if own == nil || r.Store == nil {
		return nil
	}
	generation, err := r.Store.Open()
	if err != nil || list == r.saved && generation == r.generation {
		return err
	}
	record, err := r.Store.Load(recordName, recordVersion)
	var saved *fleet.Revocations
	if err == nil {
		saved, err = fleet.ReadRevocations(record.Payload, own.Fleet)
	} else if errors.Is(err, storage.ErrNotFound) {
		err = nil
	}
	if saved != nil {
		r.adopt(own, saved)
	}
	if _, list = r.Roster.Fleet(); list.Number > 0 {
		if saved == nil || saved.Number < list.Number || record.Damage != nil {
			err = r.Store.Save(recordName, recordVersion, list.Signed)
		}
		if err == nil {
			r.saved, r.generation = list, generation
		}
	}
	if errors.Is(err, storage.ErrDamaged) {
		err = fmt.Errorf("%w; revoked keys are trusted until a peer or bcdir fleet load gives the list again", err)
	}
	r.Log.Set("the saved revocation list", err)
	return err
}

// Greet tells a peer the number of this node's list, if it has one.
func (r *Revocations) Greet(p *peer.Peer) {
	if _, list := r.Roster.Fleet(); list.Number > 0 {
		r.tell(p, KindNumber)
	}
}

// TakeNumber is the handler for KindNumber.
func (r *Revocations) TakeNumber(a inbound.Arrival) error {
	if len(a.Data) < 8 {
		return errors.New("a list's number has 8 bytes")
	}
	own, list := r.Roster.Fleet()
	switch m, theirs := r.Roster.Named(a.From), binary.BigEndian.Uint64(a.Data); {
	case m == nil || own == nil:
	case theirs < list.Number:
		r.tell(m.Peer, KindList)
	case theirs > list.Number:
		r.tell(m.Peer, KindNumber)
	}
	return nil
}

// TakeList is the handler for KindList.
func (r *Revocations) TakeList(a inbound.Arrival) error {
	_, err := r.Revoke(a.Data)
	return err
}

// tell sends a peer the number or the list, one object at a time. Without a path
// there is no need to insist, since the next starts afresh.
func (r *Revocations) tell(p *peer.Peer, kind uint8) {
	if bond, _ := p.Current(); bond == nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.owed == nil {
		r.owed = map[*peer.Peer]uint8{}
	}
	owed, telling := r.owed[p]
	if r.owed[p] = max(owed, kind); !telling {
		r.Tasks.Go(func() {
			for kind := r.next(p); kind != 0; kind = r.next(p) {
				r.send(p, kind)
			}
		})
	}
}

func (r *Revocations) next(p *peer.Peer) (kind uint8) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if kind, r.owed[p] = r.owed[p], 0; kind == 0 || p.Err() != nil {
		delete(r.owed, p)
		return 0
	}
	return kind
}

func (r *Revocations) send(p *peer.Peer, kind uint8) {
	_, list := r.Roster.Fleet()
	body := list.Signed
	if kind == KindNumber {
		body = binary.BigEndian.AppendUint64(nil, list.Number)
	}
	ctx, cancel := context.WithTimeout(p, time.Minute)
	defer cancel()
	_, err := r.Sender.Send(ctx, outbound.Message{
		To: p.Name, Name: recordName, Scheme: "stream", Kind: kind, Body: bytes.NewReader(body), Size: int64(len(body)),
		AllowMetered: true, Deadline: time.Second, DeliverLate: true, // so as not to queue behind bulk
	})
	if err != nil && !errors.Is(err, fault.ErrRefused) {
		r.tell(p, kind)
	}
	if err != nil || kind == KindList {
		_ = task.Pause(p, pause) // next sees the end of the peer
	}
}
