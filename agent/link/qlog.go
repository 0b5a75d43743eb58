package link

import (
	"bytes"
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/qlogwriter"
	"github.com/quic-go/quic-go/qlogwriter/jsontext"
)

const (
	// These bound the events that wait: during a handshake, which a stranger can
	// start, and for the disk afterwards. Further ones are counted and dropped.
	maxEarlyEvents = 64
	maxEvents      = 4096
	qlogFlush      = 100 * time.Millisecond
	// qlogLinger is how long the end of a connection waits for its last events to be written.
	qlogLinger = time.Second
)

// loggedFlow is a flow whose events also go to qlog files. The connection never
// waits for the disk.
type loggedFlow struct {
	*flow
	id     quic.ConnectionID
	client bool

	eventsMu      sync.Mutex
	events        []timedEvent
	room, dropped int
	ended         chan struct{}
	written       chan struct{} // nil unless files are being written
}

type timedEvent struct {
	at time.Time
	qlogwriter.Event
}

func (e *Endpoint) trace(ctx context.Context, client bool, id quic.ConnectionID) qlogwriter.Trace {
	f := newFlow(&e.airtime, &e.stalls, e.config.MTU)
	f.variant = e.variant
	if charged, ok := ctx.Value(accountsKey{}).(accounts); ok {
		f.accounts = charged
	}
	if e.qlogs.dir == "" {
		return f
	}
	return &loggedFlow{flow: f, id: id, client: client, room: maxEarlyEvents, ended: make(chan struct{})}
}

// adopt takes a connection whose handshake is over. Only then does it get a file.
func (e *Endpoint) adopt(conn *quic.Conn, dialled bool, route Route) *Conn {
	f, _ := conn.QlogTrace().(*flow)
	if logged, ok := conn.QlogTrace().(*loggedFlow); ok {
		logged.start(&e.qlogs)
		f = logged.flow
	}
	return newConn(conn, f, dialled, route, &e.background)
}

// QlogErr says why events cannot be written to Config.QlogDir, or is nil.
func (e *Endpoint) QlogErr() error {
	if failure := e.qlogs.failure.Load(); failure != nil {
		return fmt.Errorf("events are dropped: %w; mend the folder, or name another", failure.err)
	}
	return nil
}

// AddProducer implements qlogwriter.Trace.
func (l *loggedFlow) AddProducer() qlogwriter.Recorder { return l }

// RecordEvent implements qlogwriter.Recorder.
func (l *loggedFlow) RecordEvent(event qlogwriter.Event) {
	l.flow.RecordEvent(event)
	l.eventsMu.Lock()
	defer l.eventsMu.Unlock()
	if len(l.events) < l.room {
		l.events = append(l.events, timedEvent{time.Now(), event})
	} else {
		l.dropped++
	}
}

// Close implements qlogwriter.Recorder.
func (l *loggedFlow) Close() error {
	close(l.ended)
	l.eventsMu.Lock()
	written := l.written
	l.eventsMu.Unlock()
	if written != nil {
		select {
		case <-written:
		case <-time.After(qlogLinger):
		}
	}
	return l.flow.Close()
}

func (l *loggedFlow) start(folder *qlogFolder) {
	l.eventsMu.Lock()
	defer l.eventsMu.Unlock()
	if !folder.enter() {
		l.events, l.room = nil, 0
		return
	}
	l.room, l.written = maxEvents, make(chan struct{})
	go func() {
		defer close(l.written)
		defer folder.leave()
		l.write(folder)
		l.eventsMu.Lock()
		defer l.eventsMu.Unlock()
		l.events, l.room = nil, 0
	}()
}

// write empties the events into files until the connection ends. Those that the
// disk refuses are counted as dropped, and the next ones are tried again.
func (l *loggedFlow) write(folder *qlogFolder) {
	var header closingBuffer
	qlogwriter.NewConnectionFileSeq(&header, l.client, l.id) // it writes the header at once
	out := qlogFile{folder: folder, header: header.Bytes(), label: l.id.String()}
	defer out.close()
	var text bytes.Buffer
	for tick, open := time.Tick(qlogFlush), true; open; {
		select {
		case <-tick:
		case <-l.ended:
			open = false
		}
		l.eventsMu.Lock()
		events, dropped := l.events, l.dropped
		l.events, l.dropped = nil, 0
		l.eventsMu.Unlock()
		text.Reset()
		all := dropped + len(events)
		for _, e := range events {
			whole := text.Len()
			l.beginEvent(&text, e.at, e.Name())
			err := e.Encode(jsontext.NewEncoder(&text), e.at)
			text.Truncate(len(bytes.TrimSuffix(text.Bytes(), []byte("\n"))))
			if text.WriteString("}\n"); err != nil {
				text.Truncate(whole)
				dropped++
			}
		}
		if dropped > 0 {
			l.beginEvent(&text, time.Now(), "loglevel:warning")
			fmt.Fprintf(&text, `{"message":"%d events were dropped"}}`+"\n", dropped)
		}
		if err := out.write(text.Bytes()); err != nil {
			l.eventsMu.Lock()
			l.dropped += all
			l.eventsMu.Unlock()
		}
	}
}

func (l *loggedFlow) beginEvent(text *bytes.Buffer, at time.Time, name string) {
	fmt.Fprintf(text, "\x1e"+`{"time":%.3f,"name":%q,"data":`, at.Sub(l.epoch).Seconds()*1e3, name)
}

type closingBuffer struct{ bytes.Buffer }

func (*closingBuffer) Close() error { return nil }
