package control

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/edges/inbox"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
)

const maxDeadline = 24 * time.Hour

// Request is the parameters of a send, as the user wrote them.
type Request struct {
	To, Name, Deadline, Late, Scheme string
	AllowMetered                     bool
}

// Check finds what is wrong with q on any node.
func (q Request) Check() error {
	_, err := q.message()
	return err
}

// Admit finds why a node with this config and these peers would refuse q for an object of size
// bytes. A negative size is not yet known.
func (q Request) Admit(config agent.Config, names []string, size int64) error {
	if size > config.Limits.ObjectSize {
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
	return fmt.Errorf("%w: it is %s over this node's limit of %s; raise limits.object_size at both ends",
		agent.ErrTooLarge, size, units.FormatSize(limit))
}

func (q Request) message() (m agent.Message, err error) {
	m = agent.Message{To: q.To, Name: q.Name, Scheme: q.Scheme, DeliverLate: q.Late == "deliver", AllowMetered: q.AllowMetered}
	if q.To == "" {
		return m, invalid("to is missing; name a peer")
	}
	if err := inbox.CheckName(q.Name); err != nil {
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
	if q.AllowMetered { // an older agent refuses the parameter
		v.Set("allow_metered", "true")
	}
	return v.Encode()
}

func parseRequest(r *http.Request) (q Request, progress bool, err error) {
	v, err := query(r, "to", "name", "deadline", "late", "scheme", "allow_metered", "progress")
	if err != nil {
		return q, false, err
	}
	allowMetered, meteredErr := toggle(v, "allow_metered")
	progress, err = toggle(v, "progress")
	return Request{v.Get("to"), v.Get("name"), v.Get("deadline"), v.Get("late"), v.Get("scheme"), allowMetered}, progress, cmp.Or(meteredErr, err)
}

// toggle reads a parameter that is false if it is left out.
func toggle(v url.Values, name string) (bool, error) {
	on, err := strconv.ParseBool(v.Get(name))
	if err != nil && v.Has(name) {
		return false, invalid("%s: %q is neither true nor false", name, v.Get(name))
	}
	return on, nil
}
