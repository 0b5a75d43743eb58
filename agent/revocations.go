package agent

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/bcdir/bcdir/agent/internal/fleet"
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
func (a *Agent) Revoke(list []byte) (number uint64, err error) {
	r := &a.roster
	own, _ := r.trust()
	if own == nil {
		return 0, fmt.Errorf("%w: this node is in no fleet", ErrInvalid)
	}
	offered, err := fleet.ReadRevocations(bytes.Clone(list), own.Fleet)
	if err != nil {
		return 0, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	r.mu.Lock()
	newer := r.enrolment == own && offered.Number > r.revoked.Number
	if newer {
		r.revoked = offered
		r.dropRevoked()
	}
	number = r.revoked.Number
	r.mu.Unlock()
	if newer {
		a.log.Info().Uint64("number", number).Int("keys", offered.Len()).Msg("took a new revocation list")
		a.saveRevocations()
		for _, p := range a.roster.all() {
			p.gossip(false)
		}
	}
	return number, nil
}

func (a *Agent) loadRevocations(own *fleet.Enrolment) *fleet.Revocations {
	if own == nil || a.learner.store == nil {
		return &fleet.Revocations{}
	}
	record, err := a.learner.store.Load(listRecord, listRecordVersion)
	list := &fleet.Revocations{}
	if err == nil {
		list, err = fleet.ReadRevocations(record.Payload, own.Fleet)
	}
	if errors.Is(err, storage.ErrNotFound) {
		err = nil
	}
	a.faults.set("the saved revocation list", errors.Join(err, record.Damage))
	if list == nil {
		return &fleet.Revocations{}
	}
	return list
}

// saveRevocations saves the list in force. If it cannot, it keeps trying.
func (a *Agent) saveRevocations() {
	if a.learner.store == nil {
		return
	}
	a.listSaver.Lock()
	defer a.listSaver.Unlock()
	_, list := a.roster.trust()
	if list.Number == 0 {
		return
	}
	err := a.learner.store.Save(listRecord, listRecordVersion, list.Signed)
	a.faults.set("the saved revocation list", err)
	if err != nil && !errors.Is(err, storage.ErrNewer) && !a.listSaver.retrying {
		a.listSaver.retrying = true
		a.spawn(func() {
			_ = pause(a.ctx, time.Minute) // the end of the run is worth a last try too
			a.listSaver.Lock()
			a.listSaver.retrying = a.ctx.Err() != nil
			a.listSaver.Unlock()
			a.saveRevocations()
		})
	}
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
			m.Body = bytes.NewReader(binary.BigEndian.AppendUint64(nil, list.Number))
			if p.owedList.Swap(false) {
				m.Kind, m.Body = kindList, bytes.NewReader(list.Signed)
			}
			ctx, cancel := context.WithTimeout(p.ctx, time.Minute)
			_, err := p.agent.Send(ctx, m) // if this fails, the next connection starts afresh
			cancel()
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
