package control

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/inbox"
	"github.com/bcdir/bcdir/agent/internal/syntax/topic"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
)

const maxDeadline = 24 * time.Hour

// Request is the parameters of a send, as the user wrote them.
type Request struct {
	To, Name, Deadline, Late, Scheme string
	AllowMetered                     bool
	// Topic takes the place of Name. It and the rest are as in agent.Message.
	Topic                    string
	Latest, Ordered, Bridged bool
}

// Check finds what is wrong with q on any node.
func (q Request) Check() error {
	_, err := q.message()
	return err
}

// Admit finds why a node with this config and these peers would refuse q for an object of size
// bytes. A negative size is not yet known.
func (q Request) Admit(config agent.Config, names []string, size int64) error {
	if q.Topic != "" && size > wire.MaxTopicObject {
		return tooLargeForTopic(fmt.Sprintf("%d bytes,", size))
	} else if size > config.Limits.ObjectSize {
		return tooLarge(fmt.Sprintf("%d bytes,", size), config.Limits.ObjectSize)
	}
	switch {
	case slices.Contains(names, q.To) || q.To == agent.All || q.To == agent.CurrentRSU && config.Interface != "":
		return nil
	case q.To == agent.CurrentRSU:
		return fmt.Errorf("%w %q; set fleet.interface to find roadside units", agent.ErrUnknownPeer, q.To)
	case names == nil:
		return fmt.Errorf("%w %q; this node has none, so add it with bcdir peer add", agent.ErrUnknownPeer, q.To)
	case len(names) > 8:
		return fmt.Errorf("%w %q; bcdir status lists the peers", agent.ErrUnknownPeer, q.To)
	}
	return fmt.Errorf("%w %q; this node has %s", agent.ErrUnknownPeer, q.To, strings.Join(names, ", "))
}

func tooLarge(size string, limit int64) error {
	return fmt.Errorf("%w: the object is %s over this node's limit of %s; raise limits.object_size at both ends",
		agent.ErrTooLarge, size, units.FormatSize(limit))
}

func tooLargeForTopic(size string) error {
	return fmt.Errorf("%w: the object is %s over the limit of %s for an object with a topic; send it as a file instead",
		agent.ErrTooLarge, size, units.FormatSize(wire.MaxTopicObject))
}

// checkLabel finds what is wrong with the object's name or topic.
func (q Request) checkLabel() error {
	switch {
	case q.Topic != "" && q.Name != "":
		return errors.New("an object has a name or a topic, and not both")
	case q.Topic != "":
		return topic.Check(q.Topic)
	case q.Latest:
		return errors.New("latest needs a topic")
	case q.Ordered || q.Bridged:
		return errors.New("ordered and bridged need a topic")
	case q.Name == "":
		return errors.New("the object has no name; give it a name for the peer's inbox, or a topic")
	}
	return inbox.CheckName(q.Name)
}

func (q Request) message() (m agent.Message, err error) {
	m = agent.Message{
		To: q.To, Name: q.Name, Scheme: q.Scheme, DeliverLate: q.Late == "deliver", AllowMetered: q.AllowMetered,
		Topic: q.Topic, Latest: q.Latest, Ordered: q.Ordered, Bridged: q.Bridged,
	}
	if q.To == "" {
		return m, invalid("to is missing; name a peer")
	}
	if err := q.checkLabel(); err != nil {
		return m, invalid("%v", err)
	}
	if q.Late != "" && q.Late != "drop" && q.Late != "deliver" {
		return m, invalid("late: %q is neither drop nor deliver", q.Late)
	}
	if q.Scheme != "" {
		if err := agent.CheckScheme(q.Scheme); err != nil {
			return m, invalid("%v", err)
		}
	}
	if q.Deadline != "" {
		if m.Deadline, err = units.ParseDuration(q.Deadline); err != nil {
			return m, invalid("deadline: %v", err)
		}
		if m.Deadline > maxDeadline {
			return m, invalid("deadline: %s is over 24h; leave it out to retry for ever", q.Deadline)
		}
	}
	return m, nil
}

func (q Request) encode() string {
	v := url.Values{"to": {q.To}, "name": {q.Name}, "deadline": {q.Deadline}, "late": {q.Late}, "scheme": {q.Scheme}, "progress": {"true"}}
	// An older agent refuses the other parameters, so they go only when they are needed.
	if q.Topic != "" {
		v.Set("topic", q.Topic)
	}
	for _, s := range q.switches() {
		if *s.on {
			v.Set(s.name, "true")
		}
	}
	return v.Encode()
}

// requestSwitch is a parameter that is true or false, and its field.
type requestSwitch struct {
	name string
	on   *bool
}

func (q *Request) switches() []requestSwitch {
	return []requestSwitch{{"allow_metered", &q.AllowMetered}, {"latest", &q.Latest}, {"ordered", &q.Ordered}, {"bridged", &q.Bridged}}
}

func parseRequest(r *http.Request) (q Request, progress bool, err error) {
	v, err := query(r, "to", "name", "topic", "deadline", "late", "scheme", "allow_metered", "latest", "ordered", "bridged", "progress")
	if err != nil {
		return q, false, err
	}
	q = Request{To: v.Get("to"), Name: v.Get("name"), Topic: v.Get("topic"), Deadline: v.Get("deadline"), Late: v.Get("late"), Scheme: v.Get("scheme")}
	if v.Has("topic") && q.Topic == "" {
		return q, false, invalid("the topic is empty")
	}
	for _, s := range append(q.switches(), requestSwitch{"progress", &progress}) {
		if *s.on, err = toggle(v, s.name); err != nil {
			return q, false, err
		}
	}
	return q, progress, nil
}

// toggle reads a parameter that is false if it is left out.
func toggle(v url.Values, name string) (bool, error) {
	on, err := strconv.ParseBool(v.Get(name))
	if err != nil && v.Has(name) {
		return false, invalid("%s: %q is neither true nor false", name, v.Get(name))
	}
	return on, nil
}
