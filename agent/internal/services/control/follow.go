package control

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/syntax/topic"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
	"github.com/bcdir/bcdir/internal/text"
)

// TopicArrival is an object that came for the followers of its topic.
type TopicArrival struct {
	From    string  `json:"from"`
	Topic   string  `json:"topic"`
	Bytes   int64   `json:"bytes"`
	SHA256  string  `json:"sha256"`
	DelayMS float64 `json:"delay_ms"`
	Late    bool    `json:"late"`
	// Missed counts the objects that this follower lost just before this one, by falling behind.
	Missed  int  `json:"missed"`
	Bridged bool `json:"bridged,omitempty"`
	// Body is nil unless bodies were asked for. It comes after the line, as it is.
	Body []byte `json:"-"`
}

// CheckFilter finds what is wrong with a follower's filter.
func CheckFilter(filter string) error {
	if filter == "" { // a bare # in a URL starts the fragment, which a client never sends
		return invalid("the filter is empty; give one such as topic=cam/%%23, since # is %%23 in a URL")
	} else if err := topic.CheckFilter(filter); err != nil {
		return invalid("%v", err)
	}
	return nil
}

// admitFollower takes a place among the followers, which the caller gives back, or else refuses the request.
func (s *Server) admitFollower(w http.ResponseWriter) bool {
	if s.followers.take(1) {
		return true
	}
	refuse(w, worded{fmt.Sprintf("%d programs already follow arrivals or topics, which is the limit; stop one", maxFollowers), agent.ErrBusy})
	return false
}

// follow is a follower for as long as its client stays. A client that stops reading is
// never dropped for that, since it holds nothing up, and is told later what it missed.
func (s *Server) follow(w http.ResponseWriter, r *http.Request) {
	v, err := query(r, "topic", "bodies")
	bodies, bodiesErr := toggle(v, "bodies")
	if err := cmp.Or(err, bodiesErr, CheckFilter(v.Get("topic"))); err != nil {
		refuse(w, err)
		return
	}
	if !s.admitFollower(w) {
		return
	}
	defer s.followers.give(1)
	follower, err := s.node.Follow(v.Get("topic"))
	if err != nil {
		refuse(w, err)
		return
	}
	defer follower.Close()
	if bodies {
		w.Header().Set("Content-Type", "application/octet-stream")
		err = http.NewResponseController(w).Flush()
	} else {
		err = startLines(w)
	}
	for err == nil {
		var a agent.Arrival
		if a, err = follower.Receive(r.Context()); err == nil {
			err = writeArrival(w, a, bodies)
		}
	}
}

func writeArrival(w http.ResponseWriter, a agent.Arrival, withBody bool) error {
	line, err := text.JSONLine(TopicArrival{
		From: a.From, Topic: a.Topic, Bytes: a.Size, SHA256: hex.EncodeToString(a.SHA256[:]),
		DelayMS: units.Milliseconds(a.Delay), Late: a.Late, Missed: a.Missed, Bridged: a.Bridged,
	})
	if err != nil {
		return err
	}
	if _, err = w.Write(line); err == nil && withBody {
		_, err = w.Write(a.Data)
	}
	return errors.Join(err, http.NewResponseController(w).Flush())
}
