package control

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/bcdir/bcdir/agent/internal/services/trial"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
)

// TrialRequest is a trial's settings, as the user wrote them.
type TrialRequest struct {
	To, Direction, Size, Count, Duration, Interval, Deadline, Late string
	Schemes                                                        []string
}

// Plan reads q's values. The empty ones stay zero.
func (q TrialRequest) Plan() (p trial.Plan, err error) {
	p = trial.Plan{To: q.To, Direction: q.Direction, Late: q.Late, Schemes: q.Schemes}
	if q.Size != "" {
		if p.Size, err = units.ParseSize(q.Size); err != nil {
			return p, invalid("size: %v", err)
		}
	}
	if q.Count != "" {
		if p.Count, err = strconv.Atoi(q.Count); err != nil || p.Count < 1 {
			return p, invalid("count: %q is not a whole number of at least 1", q.Count)
		}
	}
	return p, cmp.Or(millis("duration", q.Duration, &p.Duration), millis("interval", q.Interval, &p.Interval), millis("deadline", q.Deadline, &p.Deadline))
}

func millis(name, text string, value *trial.Millis) error {
	if text == "" {
		return nil
	}
	d, err := units.ParseDuration(text)
	if *value = trial.Millis(d); err != nil {
		return invalid("%s: %v", name, err)
	}
	return nil
}

// TrialRoutes serves /v1/trial.
func TrialRoutes(trials *trial.Service) func(*http.ServeMux) {
	return func(mux *http.ServeMux) {
		mux.HandleFunc("POST /v1/trial", func(w http.ResponseWriter, r *http.Request) { runTrial(trials, w, r) })
		mux.HandleFunc("DELETE /v1/trial", func(w http.ResponseWriter, r *http.Request) {
			v, err := query(r, "to")
			if err == nil && !trials.Stop(v.Get("to")) {
				err = invalid("no trial with %q is running", v.Get("to"))
			}
			if err != nil {
				refuse(w, err)
				return
			}
			reply(w, http.StatusOK, struct{}{})
		})
	}
}

func runTrial(trials *trial.Service, w http.ResponseWriter, r *http.Request) {
	v, err := query(r, "to", "direction", "size", "count", "duration", "interval", "deadline", "late", "schemes")
	var plan trial.Plan
	if err == nil {
		plan, err = TrialRequest{
			v.Get("to"), v.Get("direction"), v.Get("size"), v.Get("count"), v.Get("duration"), v.Get("interval"), v.Get("deadline"), v.Get("late"),
			strings.Fields(v.Get("schemes")),
		}.Plan()
	}
	started := false
	if err == nil {
		err = trials.Run(r.Context(), plan, func(line trial.Line) error {
			if !started {
				started = true
				_ = startLines(w) // writing fails too
			}
			return writeLine(w, line)
		})
	}
	if !started { // otherwise the last line has the error
		refuse(w, err)
	}
}

// Trial runs a trial, and gives each every line of its log. An error from each ends it.
func (c Client) Trial(ctx context.Context, q TrialRequest, each func(trial.Line) error) error {
	answer, err := c.do(ctx, http.MethodPost, "/v1/trial?"+url.Values{
		"to": {q.To}, "direction": {q.Direction}, "size": {q.Size}, "count": {q.Count}, "duration": {q.Duration},
		"interval": {q.Interval}, "deadline": {q.Deadline}, "late": {q.Late}, "schemes": {strings.Join(q.Schemes, " ")},
	}.Encode(), nil, 0)
	if err != nil {
		return err
	}
	defer answer.Close()
	for lines := json.NewDecoder(answer); ; {
		var line trial.Line
		if lines.Decode(&line) != nil {
			return broken(ctx, "the trial was cut short")
		}
		switch err := each(line); {
		case err != nil:
			return err
		case line.Kind == "end" && line.Reason == "failed":
			return errors.New("the trial ended early: " + line.Text)
		case line.Kind == "end":
			return nil
		}
	}
}

// StopTrial lets the trial with a peer finish the messages under way, and start no more.
func (c Client) StopTrial(ctx context.Context, peer string) error {
	answer, err := c.do(ctx, http.MethodDelete, "/v1/trial?to="+url.QueryEscape(peer), nil, 0)
	if err != nil {
		return err
	}
	return answer.Close()
}
