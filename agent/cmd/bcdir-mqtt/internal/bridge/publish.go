package bridge

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/eclipse/paho.golang/packets"
	"github.com/eclipse/paho.golang/paho/session/state"
)

const (
	maxUnanswered = 32
	// maxResumes is how many connections may end while one message has no answer.
	maxResumes = 3
)

// publisher gives peers' messages to the broker in order, without waiting for each answer. It writes through Paho's session
// state, since Client.Publish either waits for the answer or hides it. That state sends a message again on the next connection.
type publisher struct {
	state  *state.State
	queue  *queue
	retain Filters
	drops  *tally

	next            *message // taken from the queue, and not yet in the state
	unanswered      []publication
	unansweredBytes int
	resumes         int // connections that have ended since the last answer
	published       uint64
}

type publication struct {
	topic  string
	size   int
	answer <-chan packets.ControlPacket
}

// stuck reports whether the broker seems to hang up on a message, which only a new session gets rid of.
func (p *publisher) stuck() bool { return p.resumes >= maxResumes }

// publish returns when the connection or ctx ends.
func (p *publisher) publish(ctx context.Context, c *connection) error {
	defer func() {
		if len(p.unanswered) > 0 {
			p.resumes++
		}
	}()
	for {
		if p.next == nil {
			p.next = p.queue.take()
		}
		if p.next != nil && len(p.unanswered) < maxUnanswered && p.unansweredBytes+len(p.next.payload) <= maxOpenBytes {
			if err := p.write(ctx, c); err != nil {
				return err
			}
			continue
		}
		var oldest <-chan packets.ControlPacket
		if len(p.unanswered) > 0 {
			oldest = p.unanswered[0].answer
		}
		select {
		case answer := <-oldest:
			p.settle(answer)
		case <-p.queue.ready:
		case <-c.client.Done():
			return nil
		case <-ctx.Done():
			return nil
		}
	}
}

// write publishes the next message at the highest QoS that the broker has.
func (p *publisher) write(ctx context.Context, c *connection) error {
	m := p.next
	packet := &packets.Publish{
		Topic: m.topic, Payload: m.payload, QoS: 2, Retain: c.limits.RetainAvailable && p.retain.match(m.topic),
		Properties: &packets.Properties{User: []packets.User{{Key: fromProperty, Value: m.from}}},
	}
	if c.limits.MaximumQoS != nil {
		packet.QoS = *c.limits.MaximumQoS
	}
	if limit := c.limits.MaximumPacketSize; limit != nil {
		sized := *packet
		sized.PacketID = 1
		if size, _ := sized.WriteTo(io.Discard); size > int64(*limit) {
			p.next = nil
			p.finish(m.topic, brokerRefused, fmt.Errorf("the message's packet has %d bytes, and the broker's limit is %d", size, *limit))
			return nil
		}
	}
	if packet.QoS == 0 {
		_, err := packet.WriteTo(c.Conn)
		p.next = nil
		p.finish(m.topic, brokerUnconfirmed, err)
		return err
	}
	answer, err := p.state.AddToSession(ctx, packet)
	if err != nil {
		return err
	}
	p.next, p.unanswered = nil, append(p.unanswered, publication{m.topic, len(m.payload), answer})
	p.unansweredBytes += len(m.payload)
	_, err = packet.WriteTo(c.Conn)
	return err
}

// settle acts on the answer to the oldest message.
func (p *publisher) settle(answer packets.ControlPacket) {
	oldest := p.unanswered[0]
	p.unanswered, p.unansweredBytes, p.resumes = slices.Delete(p.unanswered, 0, 1), p.unansweredBytes-oldest.size, 0
	why, err := brokerRefused, error(nil)
	switch a := answer.Content.(type) {
	case *packets.Pubcomp:
	case *packets.Puback:
		if a.ReasonCode >= packets.PubackUnspecifiedError {
			err = errors.New(brief(a.Reason(), a.ReasonCode))
		}
	case *packets.Pubrec: // only a refusal ends the exchange here
		err = errors.New(brief(a.Reason(), a.ReasonCode))
	default:
		why, err = brokerUnconfirmed, errors.New("the session ended before the broker answered")
	}
	p.finish(oldest.topic, why, err)
}

// finish counts a message as published, or with an error as dropped.
func (p *publisher) finish(topic string, why cause, err error) {
	if p.queue.done(); err != nil {
		p.drops.add(why, 1, topic, err)
		return
	}
	p.published++
}
