package outbound

import (
	"errors"
	"fmt"
	"strings"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/fault"
	"github.com/bcdir/bcdir/agent/internal/edges/inbox"
	"github.com/bcdir/bcdir/agent/internal/syntax/topic"
)

// errEarly is a reason to send an ordered object again.
var errEarly = errors.New("the object came before the one that it follows")

// Numbered reports whether the object has a place in its topic's order.
func (m *Message) Numbered() bool { return m.Latest || m.Ordered }

// label returns the kind and the name under which an object travels.
func (m *Message) label() (kind wire.Kind, name string, err error) {
	switch kind = wire.Kind(m.Kind); {
	case m.Topic == "" && (m.Numbered() || m.Bridged):
		return 0, "", errors.New("only an object with a topic can be Latest, Ordered or Bridged")
	case m.Topic == "":
		return kind, m.Name, inbox.CheckName(m.Name)
	case m.Name != "" || m.Kind != 0:
		return 0, "", errors.New("an object with a topic has neither a name nor a kind")
	}
	if kind = wire.KindTopic; m.Numbered() {
		kind |= wire.TopicNumbered
	}
	if m.Bridged {
		kind |= wire.TopicBridged
	}
	return kind, m.Topic, topic.Check(m.Topic)
}

// topicVerdict is the error for an answer that only an object with a topic gets, or else nil.
func (t *transfer) topicVerdict(res wire.Result) error {
	_, follows := wire.Serial(t.object.ID).Follows()
	switch name := t.object.Name; {
	case !t.object.Kind.IsTopic():
	case res.Code == wire.NoFollower:
		return fmt.Errorf("%w: no program on %s follows %q; start one there, as with bcdir receive --topic", fault.ErrNoFollower, t.peer.Name, name)
	case res.Code == wire.Replaced:
		return replaced(name)
	case res.Code == wire.Early && t.object.Kind&wire.TopicNumbered != 0 && follows:
		return errEarly
	case res.Code == wire.Refused && strings.HasPrefix(res.Text, "it takes no objects of kind"): // the words of every such release
		return fmt.Errorf("%w: update bcdir on %s", fault.ErrNoTopics, t.peer.Name)
	}
	return nil
}

func replaced(name string) error { return fmt.Errorf("%w on %q", fault.ErrReplaced, name) }
