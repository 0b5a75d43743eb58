package agent

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/storage"
)

// Revocation lists spread from unit to unit. A node that has one tells each peer
// its number. A peer with a lower one answers with that, and is sent the list.
const (
	kindListNumber = 8
	kindList       = 9

	listRecord        = "revocations"
	listRecordVersion = 1
	// gossipPause keeps a peer that asks for ever from filling the air.
	gossipPause = 2 * time.Second
)

// Revoke takes a revocation list that the node's fleet has signed, and passes it
// on to every peer. It returns the number of the list in force, which may be newer.
// A list that cannot be saved is in force all the same, and the error says so.
func (a *Agent) Revoke(list []byte) (number uint64, err error) {
	own, _ := a.roster.trust()
	if own == nil {
		return 0, fmt.Errorf("%w: this node is in no fleet", ErrInvalid)
	}
	offered, err := fleet.ReadRevocations(bytes.Clone(list), own.Fleet)
	if err != nil {
		return 0, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	a.adopt(own, offered)
	err = a.syncRevocations()
	_, current := a.roster.trust()
	if err != nil {
		err = fmt.Errorf("list %d is in force, but a restart would forget it until it can be saved: %w", current.Number, err)
	}
	return current.Number, err
}

// adopt puts a list of own's fleet in force, if it is newer.
func (a *Agent) adopt(own *fleet.Enrolment, list *fleet.Revocations) {
	r := &a.roster
	r.mu.Lock()
	newer := r.enrolment != nil && r.enrolment.Fleet.Equal(own.Fleet) && list.Number > r.revoked.Number
	if newer {
		r.revoked = list
		r.dropRevoked()
	}
	r.mu.Unlock()
	if newer {
		a.log.Info().Uint64("number", list.Number).Int("keys", list.Len()).Msg("a revocation list is in force")
		for _, p := range a.roster.all() {
			p.gossip(false)
		}
	}
}

// syncRevocations brings the list in force and the saved one level, at the newer of the two.
func (a *Agent) syncRevocations() error {
	a.savedList.Lock()
	defer a.savedList.Unlock()
	own, list := a.roster.trust()
	store := a.learner.state
	if own == nil || store == nil {
		return nil
	}
	generation, err := store.open()
	if err != nil || list == a.savedList.Revocations && generation == a.savedList.generation {
		return err
	}
	record, err := store.Load(listRecord, listRecordVersion)
	var saved *fleet.Revocations
	if err == nil {
		saved, err = fleet.ReadRevocations(record.Payload, own.Fleet)
	} else if errors.Is(err, storage.ErrNotFound) {
		err = nil
	}
	if saved != nil {
		a.adopt(own, saved)
	}
	if _, list = a.roster.trust(); list.Number > 0 {
		if saved == nil || saved.Number < list.Number || record.Damage != nil {
			err = store.Save(listRecord, listRecordVersion, list.Signed)
		}
		if err == nil {
			a.savedList.Revocations, a.savedList.generation = list, generation
		}
	}
	if errors.Is(err, storage.ErrDamaged) {
		err = fmt.Errorf("%w; revoked keys are trusted until a peer or bcdir fleet load gives the list again", err)
	}
	a.faults.set("the saved revocation list", err)
	return err
}

// gossip tells the peer the number of this node's list, or sends the list itself.
func (p *peer) gossip(whole bool) {
	own, _ := p.agent.roster.trust()
	if own == nil || !p.connected() {
		return
	}
	if whole {
		p.owedList.Store(true)
	}
	if p.gossipWanted.Add(1) > 1 {
		return // the one under way will go round again
	}
	p.agent.spawn(func() {
		for wanted := int32(1); wanted > 0 && p.ctx.Err() == nil; wanted = p.gossipWanted.Add(-wanted) {
			_, list := p.agent.roster.trust()
			m := Message{To: p.name, Name: listRecord, Scheme: "stream", Kind: kindListNumber}
			m.Deadline, m.DeliverLate = time.Second, true // so as not to queue behind bulk
			m.Body = bytes.NewReader(binary.BigEndian.AppendUint64(nil, list.Number))
			if p.owedList.Swap(false) {
				m.Kind, m.Body = kindList, bytes.NewReader(list.Signed)
			}
			ctx, cancel := context.WithTimeout(p.ctx, time.Minute)
			_, err := p.agent.Send(ctx, m)
			cancel()
			// Without a connection there is no need to insist: the next starts afresh.
			if err != nil && !errors.Is(err, ErrRefused) && p.connected() {
				p.gossip(m.Kind == kindList)
			}
			if err != nil || m.Kind == kindList {
				_ = pause(p.ctx, gossipPause)
			}
		}
	})
}

func (a *Agent) takeListNumber(arrival Arrival) error {
	if len(arrival.Data) < 8 {
		return errors.New("a list's number has 8 bytes")
	}
	_, list := a.roster.trust()
	if p, theirs := a.roster.named(arrival.From), binary.BigEndian.Uint64(arrival.Data); p != nil && theirs != list.Number {
		p.gossip(theirs < list.Number)
	}
	return nil
}

func (a *Agent) takeList(arrival Arrival) error {
	_, err := a.Revoke(arrival.Data)
	return err
}
