package bridge

import (
	"fmt"
	"hash/maphash"
	"slices"
	"sync"

	"github.com/eclipse/paho.golang/paho"

	"github.com/bcdir/bcdir/agent/internal/syntax/topic"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
)

const (
	// fromProperty names the peer on each message that a bridge publishes.
	fromProperty = "bcdir-from"
	// receiveMaximum is how many messages the broker may send before it has an acknowledgement.
	receiveMaximum = 1024
)

// intake decides which of the broker's messages are forwarded.
type intake struct {
	filters Filters
	forward func(message)
	drops   *tally

	mu sync.Mutex
	// recent has the last messages of QoS 1, which the broker sends again if a connection ends before their acknowledgements.
	recent [receiveMaximum]receipt
	oldest int
}

// receipt identifies a message. No message has the zero id.
type receipt struct {
	id   uint16
	hash uint64
}

var receiptSeed = maphash.MakeSeed()

// receive must not wait, since the broker's answers come behind its messages.
func (in *intake) receive(p *paho.Publish) {
	var properties paho.UserProperties
	if p.Properties != nil {
		properties = p.Properties.User
	}
	// No Local keeps back what this bridge published. The property does so for any other bridge on the broker.
	if in.repeated(p) || !in.filters.match(p.Topic) || properties.Get(fromProperty) != "" {
		return
	}
	err := topic.Check(p.Topic)
	if size := properties.Get(oversizeProperty); size != "" {
		err = fmt.Errorf("the message has about %.10s bytes, and the limit is %s", size, units.FormatSize(maxPayload))
	} else if len(p.Payload) > maxPayload {
		err = fmt.Errorf("the payload has %d bytes, and the limit is %s", len(p.Payload), units.FormatSize(maxPayload))
	}
	if err != nil {
		in.drops.add(unfit, 1, p.Topic, err)
		return
	}
	// The payload is a part of the whole packet, whose properties would stay in memory uncounted.
	in.forward(message{topic: p.Topic, payload: slices.Clone(p.Payload)})
}

// repeated reports whether the broker has sent this very message before. Paho does that for QoS 2. A payload
// that was published twice is no repeat, since the broker gives it a new identifier and no DUP flag.
func (in *intake) repeated(p *paho.Publish) bool {
	if p.QoS != 1 {
		return false
	}
	r := receipt{p.PacketID, maphash.String(receiptSeed, p.Topic) + 3*maphash.Bytes(receiptSeed, p.Payload)}
	in.mu.Lock()
	defer in.mu.Unlock()
	if p.Duplicate() && slices.Contains(in.recent[:], r) {
		return true
	}
	in.recent[in.oldest], in.oldest = r, (in.oldest+1)%len(in.recent)
	return false
}

// forget is for a new session, whose identifiers start again.
func (in *intake) forget() {
	in.mu.Lock()
	defer in.mu.Unlock()
	clear(in.recent[:])
}
