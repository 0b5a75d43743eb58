package soak

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/control"
)

// kind is what an object is for, and so what is promised of it.
type kind string

const (
	upload    kind = "files with a deadline"
	bulk      kind = "files with none"
	burst     kind = "files in an overload"
	tile      kind = "tiles for every vehicle"
	forNamed  kind = "queued files for a named peer"
	forAnyRSU kind = "queued files for any roadside unit"
	reading   kind = "ordered readings"
	frame     kind = "latest frames"
)

func (k kind) queued() bool  { return k == forNamed || k == forAnyRSU }
func (k kind) onTopic() bool { return k == reading || k == frame }

// object is what the ledger knows of one that was sent.
type object struct {
	id             uint64
	kind           kind
	from           *unit
	size           int
	sent, answered time.Time
	// promised has the peers that must come to hold it. agent.CurrentRSU stands for any one.
	promised []string
	copies   map[*unit]int
}

func (o *object) String() string {
	return fmt.Sprintf("object %d (%s, %d bytes from %s at %s)", o.id, o.kind, o.size, o.from.name, o.sent.Format("15:04:05.000"))
}

// noise is what bodies are cut from.
var noise = func() []byte {
	b := make([]byte, 2<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}()

// body starts with the object's id, by which its receiver finds it in the ledger.
func (o *object) body() []byte {
	return append(binary.BigEndian.AppendUint64(nil, o.id), noise[o.id%65536:][:o.size-8]...)
}

// stream is one unit's view of a topic.
type stream struct {
	at    *unit
	topic string
}

// ledger holds what senders were told against what receivers got. It forgets the objects after each audit.
type ledger struct {
	t       *testing.T
	mu      sync.Mutex
	lastID  uint64
	objects map[uint64]*object
	newest  map[stream]*object
	counts  map[string]int
	// carried is the bytes of the files and images that each unit has been given to store.
	carried map[*unit]int64
}

func newLedger(t *testing.T) *ledger {
	return &ledger{t: t, objects: map[uint64]*object{}, newest: map[stream]*object{}, counts: map[string]int{}, carried: map[*unit]int64{}}
}

func (l *ledger) count(event string, n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.counts[event] += n
}

func (l *ledger) carry(u *unit, size int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.carried[u] += int64(size)
}

func (l *ledger) open(k kind, from *unit, size int) *object {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lastID++
	l.objects[l.lastID] = &object{id: l.lastID, kind: k, from: from, size: size, sent: time.Now(), copies: map[*unit]int{}}
	return l.objects[l.lastID]
}

// answer records what the sender was told.
func (l *ledger) answer(o *object, deliveries ...agent.Delivery) {
	l.mu.Lock()
	defer l.mu.Unlock()
	o.answered = time.Now()
	for _, d := range deliveries {
		if d.Err != nil {
			l.counts[fmt.Sprintf("%s: %s", o.kind, control.NewFault(d.Err).Code)]++
			continue
		}
		o.promised = append(o.promised, d.To)
		l.counts[string(o.kind)+": acknowledged"]++
		if d.Broadcast {
			l.counts[string(o.kind)+": by broadcast"]++
		}
	}
}

// find returns the object that a body is, and fails the test if it is none. The caller holds mu.
func (l *ledger) find(at *unit, body []byte) *object {
	if len(body) >= 8 {
		if o := l.objects[binary.BigEndian.Uint64(body)]; o != nil && bytes.Equal(body, o.body()) {
			return o
		}
	}
	l.t.Errorf("%s got %d bytes, starting %x, that nobody sent in this lap", at.name, len(body), body[:min(len(body), 8)])
	return nil
}

// heard records an object that came on a topic. A unit that has restarted no longer knows the order.
func (l *ledger) heard(at *unit, topic string, body []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	o := l.find(at, body)
	if o == nil {
		return
	}
	if last := l.newest[stream{at, topic}]; last != nil && last.id > o.id && !at.stoppedBetween(o.sent, time.Now()) {
		l.t.Errorf("%s got %v after %v", at.name, o, last)
	}
	l.newest[stream{at, topic}] = o
	o.copies[at]++
}

// mayTake reports whether a program may take a file out of the inbox. A plain send finds out that
// it has arrived by looking there, so its file stays until the sender has had an answer.
func (l *ledger) mayTake(id uint64, linger time.Duration) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	o := l.objects[id]
	return o == nil || o.kind.queued() || !o.answered.IsZero() && time.Since(o.answered) >= linger
}

func (l *ledger) took(at *unit, body []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if o := l.find(at, body); o != nil {
		o.copies[at]++
		l.carried[at] += int64(o.size)
	}
}

// audit fails the test for each object that was acknowledged and is lost, or that came twice.
func (l *ledger) audit(named func(string) *unit) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, o := range l.objects {
		// Topics live in memory, so a restart of the receiver may lose or repeat the object of that moment.
		restarted := func(u *unit) bool { return o.kind.onTopic() && u.stoppedBetween(o.sent, o.answered.Add(time.Second)) }
		for _, name := range o.promised {
			if u := named(name); name == agent.CurrentRSU && len(o.copies) == 0 || u != nil && o.copies[u] == 0 && !restarted(u) {
				l.t.Errorf("%v was acknowledged, and %s does not have it", o, name)
			}
		}
		for u, copies := range o.copies {
			l.counts[string(o.kind)+": arrived"]++
			if u.old || o.from.old {
				l.counts[fromOrToOld]++
			}
			if copies > 1 && !restarted(u) && (!u.old || !o.kind.queued()) { // the last release keeps no receipts
				l.t.Errorf("%v came to %s %d times", o, u.name, copies)
			}
		}
	}
	l.objects, l.newest = map[uint64]*object{}, map[stream]*object{}
}

// require logs the counts, and fails the test for each of these events that never happened.
func (l *ledger) require(events ...string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	var table strings.Builder
	for _, event := range slices.Sorted(maps.Keys(l.counts)) {
		fmt.Fprintf(&table, "\n%8d %s", l.counts[event], event)
	}
	l.t.Log(&table)
	for _, event := range events {
		if l.counts[event] == 0 {
			l.t.Errorf("the drive had no %q, so it shows nothing about them", event)
		}
	}
}
