package board

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"periph.io/x/conn/v3/gpio"
)

// bench is a node and its hardware, and a transcript of what is done to them.
type bench struct {
	sync.Mutex
	start  time.Time
	events []string
	health Health
	stuck  bool
	busy   bool // every line is held by something else
	edges  chan gpio.Edge
}

func (b *bench) note(format string, args ...any) {
	b.Lock()
	defer b.Unlock()
	b.events = append(b.events, time.Since(b.start).String()+" "+fmt.Sprintf(format, args...))
}

// after makes a change, lets time pass, and returns the events since the last call.
func (b *bench) after(d time.Duration, change func()) string {
	b.Lock()
	change()
	b.Unlock()
	time.Sleep(d)
	synctest.Wait()
	b.Lock()
	defer b.Unlock()
	events := strings.Join(b.events, ", ")
	b.events = nil
	return events
}

func nothing() {}

func get[T any](b *bench, value *T) T {
	b.Lock()
	defer b.Unlock()
	return *value
}

func (b *bench) Save() error           { b.note("save"); return nil }
func (b *bench) Throttle(duty float64) { b.note("throttle %g", duty) }
func (b *bench) Health() Health        { return get(b, &b.health) }
func (b *bench) feed() error           { b.note("feed"); return nil }
func (b *bench) disarm()               { b.note("disarm") }
func (b *bench) Alive(ctx context.Context) error {
	if get(b, &b.stuck) {
		<-ctx.Done()
	}
	return ctx.Err()
}

type fakeLine struct {
	bench *bench
	name  string
	edge  gpio.Edge
}

func (l *fakeLine) claim() error {
	if get(l.bench, &l.bench.busy) {
		return errors.New("device or resource busy")
	}
	return nil
}

func (l *fakeLine) Out(level gpio.Level) error {
	err := l.claim()
	if err == nil {
		l.bench.note("%s %v", l.name, level)
	}
	return err
}

func (l *fakeLine) In(_ gpio.Pull, edge gpio.Edge) error { l.edge = edge; return l.claim() }
func (l *fakeLine) Consumer() string                     { return "" }
func (l *fakeLine) Close()                               {}

func (l *fakeLine) WaitForEdge(timeout time.Duration) bool {
	for end := time.After(timeout); ; {
		select {
		case edge := <-l.bench.edges:
			if edge == l.edge {
				return true
			}
		case <-end:
			return false
		}
	}
}

func pin(text string) Pin {
	p, err := ParsePin(text)
	if err != nil {
		panic(err)
	}
	return p
}

func onBench(t *testing.T, c Config, test func(*testing.T, *bench, *Board)) {
	synctest.Test(t, func(t *testing.T) {
		b := &bench{start: time.Now(), edges: make(chan gpio.Edge)}
		board, err := start(c, b, hardware{
			line:     func(p Pin) (line, error) { return &fakeLine{bench: b, name: p.chip}, nil },
			watchdog: func(string, time.Duration) (watchdog, time.Duration, error) { return b, 8 * time.Second, nil },
		})
		if err != nil {
			t.Fatal(err)
		}
		defer board.Close()
		synctest.Wait()
		test(t, b, board)
	})
}

func expect(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("\n got %s\nwant %s", got, want)
	}
}
