package meter

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent/internal/edges/state"
	"github.com/bcdir/bcdir/internal/disk"
	"github.com/bcdir/bcdir/storage"
)

func open(dir string, daily int64) (*Meter, error) {
	m := New(daily, 0, state.New(nil, disk.NewFolder(dir, "")))
	return m, m.Sync(false)
}

func TestTheCountFollowsTheCalendarButNotAWrongClock(t *testing.T) {
	for today, want := range map[string]Count{
		"2030-05-05": {"2030-05-05", 1, 5},
		"2030-05-06": {"2030-05-06", 0, 5},
		"2030-06-01": {"2030-06-01", 0, 0},
		"2031-05-05": {"2031-05-05", 0, 0},
		"1970-01-01": {"2030-05-05", 1, 5},
		"2030-05-03": {"2030-05-05", 1, 5},
		"2027-01-01": {"2027-01-01", 1, 5},
	} {
		c := Count{"2030-05-05", 1, 5}
		now, _ := time.Parse(time.DateOnly, today)
		if c.turn(now); c != want {
			t.Errorf("on %s it is %+v; want %+v", today, c, want)
		}
	}
}

func TestTheRecordsFormatIsFixed(t *testing.T) {
	golden, err := os.ReadFile("testdata/record-1.json")
	dir := t.TempDir()
	if err := errors.Join(err, storage.Open(dir).Save(recordName, 1, golden)); err != nil {
		t.Fatal(err)
	}
	synctest.Test(t, func(t *testing.T) { // its clock is in 2000, and so is not believed
		m, err := open(dir, 0)
		if err != nil || m.Count() != (Count{"2030-05-05", 1000, 5000}) {
			t.Fatalf("it has %+v: %v", m.Count(), err)
		}
		m.Add(7)
		err = m.Sync(true)
		if record, _ := storage.Open(dir).Load(recordName, 1); err != nil || !bytes.Equal(record.Payload, bytes.ReplaceAll(golden, []byte("000"), []byte("007"))) {
			t.Errorf("it wrote %s: %v", record.Payload, err)
		}
	})
}

func TestAPowerCutLosesLittleOfTheCount(t *testing.T) {
	const daily = 100e6
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		m, _ := open(dir, daily)
		for range 50 {
			m.Add(300_000)
			err := m.Sync(false)
			if after, _ := open(dir, daily); err != nil || m.Count().Day-after.Count().Day >= daily/50 {
				t.Fatalf("%d of %d bytes are saved: %v", after.Count().Day, m.Count().Day, err)
			}
		}
		time.Sleep(saveAfter)
		err := m.Sync(false)
		if after, _ := open(dir, daily); err != nil || after.Count() != m.Count() {
			t.Errorf("an hour later %+v of %+v is saved: %v", after.Count(), m.Count(), err)
		}
	})
}

func TestACapIsNotTrustedToACountThatCannotBeRead(t *testing.T) {
	for want, spoil := range map[string]func(dir string) error{
		"delete metered.*": func(dir string) error { return storage.Open(dir).Save(recordName, 1, []byte("{")) },
		"newer":            func(dir string) error { return storage.Open(dir).Save(recordName, 2, []byte("{}")) },
		"can be read":      func(dir string) error { return os.RemoveAll(filepath.Dir(dir)) },
	} {
		dir := filepath.Join(t.TempDir(), "data", "state")
		if err := errors.Join(os.MkdirAll(dir, 0o700), spoil(dir)); err != nil {
			t.Fatal(err)
		}
		m, _ := open(dir, 1e6)
		if m.Add(5); m.Sync(true) == nil || !errors.Is(m.Allow(), ErrCapped) || !strings.Contains(m.Allow().Error(), want) {
			t.Errorf("got %v; want %q", m.Allow(), want)
		}
		if err := errors.Join(os.RemoveAll(dir), os.MkdirAll(dir, 0o700), m.Sync(false), m.Allow()); err != nil || m.Count().Day != 5 {
			t.Errorf("once mended, it has %+v: %v", m.Count(), err)
		}
	}
}
