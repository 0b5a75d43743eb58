// Package board drives what surrounds the radio on a vehicle or roadside unit:
// its power and reset lines, LEDs, the ignition and power-fail inputs, a
// temperature sensor and the watchdog. GPIO goes through periph's driver for the
// Linux character device. A part that fails becomes a fault, and the rest go on.
package board

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"
)

// Node is what the board serves. Its methods are called concurrently.
type Node interface {
	// Save makes its state durable at once.
	Save() error
	// Alive returns nil only while the node makes progress.
	Alive(context.Context) error
	// Throttle caps its share of airtime. Zero lifts the cap.
	Throttle(duty float64)
	// Health is asked about twice a second.
	Health() Health
}

// Health is what the LEDs show, and whether the radio needs a reset.
type Health struct {
	Linked, Faulty, RadioHung bool
}

// Board is a running board.
type Board struct {
	config   Config
	node     Node
	hardware hardware
	log      zerolog.Logger
	stop     context.CancelFunc
	workers  sync.WaitGroup

	mu     sync.Mutex
	faults map[string]error // by part
}

// hardware is the board's devices. Tests put fakes behind it.
type hardware struct {
	line     func(Pin) (line, error)
	watchdog func(path string, timeout time.Duration) (watchdog, time.Duration, error)
}

// Start claims the pins, starts the radio, and serves node until Close. Under
// systemd it feeds the unit's watchdog too, whatever c says. It fails
// only if c is invalid. See [Board.Faults] for the rest.
func Start(c Config, node Node) (*Board, error) {
	return start(c, node, hardware{findLine, openWatchdog})
}

func start(c Config, node Node, h hardware) (*Board, error) {
	if err := c.Check(); err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	b := &Board{config: c.WithDefaults(), node: node, hardware: h, log: zerolog.Nop(), stop: stop, faults: map[string]error{}}
	if c.Log != nil {
		b.log = *c.Log
	}
	for _, work := range []func(context.Context){b.runRadio, b.runLEDs, b.watchIgnition, b.watchPower, b.watchHeat, b.feedWatchdog, b.feedSystemd} {
		b.workers.Go(func() { work(ctx) })
	}
	return b, nil
}

// Close darkens the LEDs, disarms the watchdog and releases the pins. It does not
// switch the radio off.
func (b *Board) Close() error {
	b.stop()
	b.workers.Wait()
	return nil
}

// Faults says what is wrong with the board now, and how to mend it.
func (b *Board) Faults() (faults []error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, part := range slices.Sorted(maps.Keys(b.faults)) {
		faults = append(faults, fmt.Errorf("%s: %w", part, b.faults[part]))
	}
	return faults
}

// report sets a part's fault, or with nil clears it, and says whether it works.
func (b *Board) report(part string, err error) (ok bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if delete(b.faults, part); err != nil {
		b.faults[part] = err
	}
	return err == nil
}

// pause returns false if ctx ends first.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
