package control

import (
	"cmp"
	"encoding/hex"
	"errors"
	"slices"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/objects/outbound"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
)

// Result is the answer to a send, whether or not the object got through.
type Result struct {
	To           string   `json:"to"`
	Name         string   `json:"name"`
	Topic        string   `json:"topic,omitempty"` // in place of Name
	Bytes        int64    `json:"bytes"`
	Delivered    bool     `json:"delivered"`
	OnTime       bool     `json:"on_time"`
	Unconfirmed  bool     `json:"unconfirmed"`
	DelayMS      *float64 `json:"delay_ms"` // null unless delivered
	SHA256       string   `json:"sha256"`
	Scheme       string   `json:"scheme"`
	SentBytes    int64    `json:"sent_bytes"`
	RepairRounds int      `json:"repair_rounds"`
	Shed         bool     `json:"shed,omitempty"` // the deadline was missed because more urgent objects needed the room
	Fault
	// Peers is nil unless the object was sent to agent.All. It is in the order of their names.
	Peers []PeerResult `json:"peers,omitzero"`
}

// PeerResult is what became of an object at one of several peers, which To names.
type PeerResult struct {
	Result
	Broadcast bool `json:"broadcast"`
}

// describe returns the answer to a send, and its HTTP status.
func describe(m agent.Message, sent agent.Result, err error) (result Result, status int) {
	result = Result{
		To: cmp.Or(sent.To, m.To), Name: cmp.Or(sent.Name, m.Name), Bytes: m.Body.Size(),
		Delivered: sent.Delivered, OnTime: sent.OnTime, Unconfirmed: sent.Unconfirmed,
		Scheme: sent.Scheme, SentBytes: sent.SentBytes, RepairRounds: sent.RepairRounds, Shed: errors.Is(err, agent.ErrShed),
	}
	if result.To == agent.All {
		result.Peers = []PeerResult{}
	}
	if m.Topic != "" {
		result.Name, result.Topic = "", m.Topic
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

// describeAll waits for every peer's delivery, and returns their sum with each beside it.
func describeAll(m agent.Message, deliveries <-chan agent.Delivery) (result Result, status int) {
	var all []outbound.Delivery
	for d := range deliveries {
		all = append(all, outbound.Delivery{Result: outbound.Result(d.Result), Broadcast: d.Broadcast, Err: d.Err})
	}
	slices.SortFunc(all, func(a, b outbound.Delivery) int { return cmp.Compare(a.To, b.To) })
	sum, err := outbound.Sum(m.Name, all)
	result, status = describe(m, agent.Result(sum), err)
	for _, d := range all {
		each, _ := describe(m, agent.Result(d.Result), d.Err)
		result.Peers = append(result.Peers, PeerResult{each, d.Broadcast})
	}
	return result, status
}
