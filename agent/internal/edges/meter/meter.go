// Package meter counts the bytes on metered paths, holds them to their caps, and keeps the count over a reboot.
package meter

import (
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/agent/internal/edges/state"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
	"github.com/bcdir/bcdir/storage"
)

const (
	recordName, recordVersion = "metered", 1
	// A count is saved once it has grown by a step, or has waited for saveAfter. A step is a
	// fiftieth of the lower cap, within these bounds. A power cut loses no more than that.
	leastStep, mostStep = 256 << 10, 32 << 20
	saveAfter           = time.Hour
	// mostBytes is more than any link carries. A stored count above it could overflow, and so open the paths.
	mostBytes = 1 << 60
	// earliest is a date that a clock which has been set is past.
	earliest = "2026-01-01"
	// A clock that is over longestLag behind the count was wrong when that was made.
	longestLag = 7 * 24 * time.Hour
)

// Count is the record. Its JSON is the stored format.
type Count struct {
	// Date is the day counted, in UTC. It is empty until the clock has been set.
	Date  string `json:"date"`
	Day   int64  `json:"day_bytes"`
	Month int64  `json:"month_bytes"`
}

// turn moves the count on to a later day or month. A clock that is unset, or has gone back, clears nothing.
func (c *Count) turn(now time.Time) {
	const month = len("2006-01")
	today := now.UTC().Format(time.DateOnly)
	switch {
	case today < earliest:
	case len(c.Date) < month || c.Date > now.Add(longestLag).UTC().Format(time.DateOnly):
		c.Date = today
	case today[:month] > c.Date[:month]:
		*c = Count{Date: today}
	case today > c.Date:
		c.Date, c.Day = today, 0
	}
}

// Meter is safe for concurrent use.
type Meter struct {
	// Calendar is the wall clock. It may be replaced before the first Sync.
	Calendar func() time.Time

	daily, monthly int64
	store          *state.Store // nil if nothing is saved
	fresh          atomic.Int64 // bytes not yet in count

	saving     sync.Mutex
	generation int // of the store that was read
	saved      Count
	savedAt    time.Time

	mu     sync.Mutex
	count  Count
	unread error // why the saved count is not known
}

// New takes the caps, or zero for none. Call Sync before it is used.
func New(daily, monthly int64, store *state.Store) *Meter {
	return &Meter{Calendar: time.Now, daily: daily, monthly: monthly, store: store, savedAt: time.Now()}
}

// Add counts bytes. It never waits.
func (m *Meter) Add(bytes int) { m.fresh.Add(int64(bytes)) }

// Count returns the bytes so far.
func (m *Meter) Count() Count {
	m.mu.Lock()
	defer m.mu.Unlock()
	fresh := m.fresh.Swap(0)
	m.count.Day, m.count.Month = m.count.Day+fresh, m.count.Month+fresh
	return m.count
}

// ErrCapped is wrapped by each error of Allow.
var ErrCapped = errors.New("metered paths are closed")

// Allow returns nil while metered paths may be used. A cap is not trusted to a count that cannot be read.
func (m *Meter) Allow() error {
	if m.daily == 0 && m.monthly == 0 {
		return nil
	}
	c := m.Count()
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case m.unread != nil:
		return fmt.Errorf("%w until their count can be read: %w", ErrCapped, m.unread)
	case m.monthly > 0 && c.Month >= m.monthly:
		return fmt.Errorf("%w until next month: they have used their cap of %s", ErrCapped, units.RoundSize(m.monthly))
	case m.daily > 0 && c.Day >= m.daily:
		return fmt.Errorf("%w until midnight UTC: they have used their cap of %s", ErrCapped, units.RoundSize(m.daily))
	}
	return nil
}

// Sync follows the calendar and the store, and saves the count if that is due or forced.
func (m *Meter) Sync(force bool) error {
	m.saving.Lock()
	defer m.saving.Unlock()
	err := m.load()
	m.Count()
	m.mu.Lock()
	if m.count.turn(m.Calendar()); m.generation == 0 {
		m.unread = err
	}
	c := m.count
	m.mu.Unlock()
	if m.store == nil || err != nil {
		return err
	}
	grown := max(c.Month-m.saved.Month, m.saved.Month-c.Month)
	if grown == 0 || !force && grown < m.step() && time.Since(m.savedAt) < saveAfter {
		return nil
	}
	payload, _ := json.Marshal(c) // it has only numbers and a string
	if err := m.store.Save(recordName, recordVersion, payload); err != nil {
		return fmt.Errorf("a restart would forget the count: %w", err)
	}
	m.saved, m.savedAt = c, time.Now()
	return nil
}

func (m *Meter) step() int64 {
	step := int64(mostStep)
	for _, limit := range []int64{m.daily, m.monthly} {
		if limit > 0 {
			step = min(step, max(limit/50, leastStep))
		}
	}
	return step
}

// load takes up the count on storage that has appeared since the last look.
func (m *Meter) load() error {
	if m.store == nil {
		return nil
	}
	generation, err := m.store.Open()
	if err != nil || generation == m.generation {
		return err
	}
	var stored Count
	record, err := m.store.Load(recordName, recordVersion)
	if err == nil && (json.Unmarshal(record.Payload, &stored) != nil || stored.Day < 0 || stored.Month < stored.Day || stored.Month > mostBytes) {
		err = storage.ErrDamaged
	}
	if errors.Is(err, storage.ErrDamaged) {
		return fmt.Errorf("%w; delete %s.* in the state folder to count from zero", err, recordName)
	} else if err != nil && (!errors.Is(err, storage.ErrNotFound) || !m.store.Present()) {
		return err
	}
	stored.turn(m.Calendar())
	m.mu.Lock()
	defer m.mu.Unlock()
	c := &m.count
	if m.generation == 0 { // so far only this run has been counted
		c.Day, c.Month = c.Day+stored.Day, c.Month+stored.Month
	}
	*c = Count{max(c.Date, stored.Date), max(c.Day, stored.Day), max(c.Month, stored.Month)}
	m.generation, m.saved, m.unread = generation, stored, nil
	return nil
}
