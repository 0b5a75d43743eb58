// Package triallog reads the logs of bcdir trial, whose format is in docs/trials.md.
package triallog

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unique"

	"github.com/bcdir/bcdir/internal/text"
)

const (
	format  = 1
	maxLine = 1 << 20
	// maxMessages, in one file, keeps to about 4 GB of memory.
	maxMessages = 10_000_000
	maxNotes    = 20
)

// Trial is one run of bcdir trial. Its strings are safe to show, whatever a peer put in the log.
type Trial struct {
	Name                string // of its file
	Node, Version, Time string
	Settings            Settings
	Messages            []*Message // by seq
	// Notes are the log's own, and what reading it found amiss.
	Notes []string

	headed, ended bool
}

// Settings are zero if the log has lost its first line.
type Settings struct {
	To         string  `json:"to"`
	IntervalMS float64 `json:"interval_ms"`
	DeadlineMS float64 `json:"deadline_ms"`
	Late       string  `json:"late"`
}

// line is any line of a log.
type line struct {
	Message
	Seq    *Value `json:"seq"`
	OnTime *bool  `json:"on_time"`

	Kind, Version, Node, Text, Reason string
	Format                            Value
	Settings                          Settings
}

// Read returns the trials in a file: one, unless several logs were joined. It
// skips, with a note, the lines that a power cut has damaged.
func Read(path string) ([]*Trial, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	trials, err := read(file, text.Printable(filepath.Base(path)))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return trials, nil
}

func read(file io.Reader, name string) ([]*Trial, error) {
	lines := bufio.NewScanner(text.NewReader(file))
	lines.Buffer(make([]byte, 64<<10), maxLine)
	lines.Split(splitLines)
	r := reader{trials: []*Trial{{}}}
	for lines.Scan() {
		r.number++
		if err := r.take(lines.Bytes()); err != nil {
			return nil, fmt.Errorf("line %d: %w", r.number, err)
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return nil, fmt.Errorf("line %d is over 1 MiB, so this is not a log of bcdir trial", r.number+1)
	} else if lines.Err() != nil {
		return nil, lines.Err()
	}
	if r.messages == 0 {
		return nil, errors.New("it has no message records; a log of bcdir trial has one JSON object a line, each message's with a seq")
	}
	trials := slices.DeleteFunc(r.trials, func(t *Trial) bool { return len(t.Messages) == 0 })
	for i, t := range trials {
		if t.Name = name; len(trials) > 1 {
			t.Name = fmt.Sprintf("%s, trial %d", name, i+1)
		}
		t.finish()
	}
	return trials, nil
}

// splitLines skips the zeros that a power cut can leave.
func splitLines(data []byte, atEOF bool) (advance int, token []byte, err error) {
	rest := bytes.TrimLeft(data, "\x00")
	zeros := len(data) - len(rest)
	end := bytes.IndexAny(rest, "\n\x00")
	switch {
	case end >= 0:
		return zeros + end + 1, rest[:end], nil
	case atEOF && len(rest) > 0:
		return len(data), rest, nil
	}
	return zeros, nil, nil
}

type reader struct {
	trials           []*Trial
	number, messages int
}

func (r *reader) take(raw []byte) error {
	if raw = bytes.Trim(raw, " \t"); len(raw) == 0 {
		return nil
	}
	t := r.trials[len(r.trials)-1]
	l := line{Message: unknown}
	err := json.Unmarshal(raw, &l)
	if _, damaged := errors.AsType[*json.SyntaxError](err); damaged || raw[0] != '{' {
		if i := bytes.Index(raw, []byte(`{"kind":"start"`)); i > 0 { // a log that was joined to a cut one
			return cmp.Or(r.take(raw[:i]), r.take(raw[i:]))
		}
		t.note(fmt.Sprintf("Line %d is damaged, and was skipped.", r.number))
		return nil
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && l.Format <= format {
		return fmt.Errorf("%s cannot be a JSON %s", strings.ToLower(strings.TrimPrefix(wrong.Field, "Message.")), wrong.Value)
	}
	switch {
	case l.Format > format:
		return fmt.Errorf("the log has format %g, and this lab reads format %d; use a newer lab", l.Format, format)
	case err != nil:
		return err
	}
	for _, s := range []*string{&l.Node, &l.Version, &l.Text, &l.Time, &l.Settings.To, &l.Settings.Late, &l.Scheme, &l.Direction, &l.Action, &l.Error, &l.Peer} {
		*s = text.Printable(*s)
	}
	switch {
	case l.Seq != nil:
		err = r.add(t, &l)
	case l.Kind == "start":
		t = &Trial{Node: l.Node, Version: l.Version, Time: l.Time, Settings: l.Settings, headed: true}
		r.trials = append(r.trials, t)
	case l.Kind == "note":
		t.note(fmt.Sprintf("At %.0f s: %s.", l.At/1e3, l.Text))
	case l.Kind == "end":
		if t.ended = true; l.Text != "" {
			t.Notes = append(t.Notes, "The trial ended early: "+l.Text+".")
		}
	case l.OnTime != nil:
		return errors.New("a message's record needs seq")
	}
	if bytes.Contains(raw, []byte("\uFFFD")) {
		t.note(fmt.Sprintf("Line %d has a character that is not UTF-8, and shows it as \uFFFD; save the log as UTF-8.", r.number))
	}
	return err
}

func (r *reader) add(t *Trial, l *line) error {
	if l.OnTime == nil {
		return errors.New("a message's record needs on_time")
	}
	m := new(l.Message)
	m.Seq, m.OnTime = int64(*l.Seq), *l.OnTime
	if err := m.check(); err != nil {
		return err
	}
	if r.messages++; r.messages > maxMessages {
		return fmt.Errorf("there are over %d records; split the file", maxMessages)
	}
	m.Direction = cmp.Or(m.Direction, "up")
	for _, s := range []*string{&m.Scheme, &m.Direction, &m.Action, &m.Error, &m.Peer} {
		*s = unique.Make(*s).Value()
	}
	t.Messages = append(t.Messages, m)
	return nil
}

func (t *Trial) note(sentence string) {
	if len(t.Notes) < maxNotes {
		t.Notes = append(t.Notes, sentence)
	} else if len(t.Notes) == maxNotes {
		t.Notes = append(t.Notes, "Further notes are left out.")
	}
}

func (t *Trial) finish() {
	slices.SortStableFunc(t.Messages, func(a, b *Message) int { return cmp.Compare(a.Seq, b.Seq) })
	var missing, repeated int64
	for i, m := range t.Messages[1:] {
		if step := m.Seq - t.Messages[i].Seq; step == 0 {
			repeated++
		} else {
			missing += step - 1
		}
	}
	if missing > 0 {
		t.Notes = append(t.Notes, fmt.Sprintf("%d messages have no record, and are not counted.", missing))
	}
	if repeated > 0 {
		t.Notes = append(t.Notes, fmt.Sprintf("%d records repeat a seq, and are all counted.", repeated))
	}
	if !t.headed {
		t.Notes = append(t.Notes, "The log has no start line, so its settings are unknown.")
	} else if !t.ended {
		t.Notes = append(t.Notes, "The log has no end line, as after a power cut.")
	}
}

// Timed reports whether every message has its time.
func (t *Trial) Timed() bool {
	return !slices.ContainsFunc(t.Messages, func(m *Message) bool { return !m.At.Known() })
}
