package inbound

import (
	"errors"
	"strconv"
	"testing"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/fault"
)

func numbered(topic string, serial wire.Serial) *wire.Object {
	return &wire.Object{Kind: wire.KindTopic | wire.TopicNumbered, Name: topic, ID: uint64(serial)}
}

func (r *order) finish(o *wire.Object) error { return r.deliver(o, func() error { return nil }) }

func (r *order) take(o *wire.Object) error {
	if err := r.admit(o); err != nil {
		return err
	}
	return r.finish(o)
}

func TestAnObjectOfAnEarlierRunIsOlderWhateverItsSerial(t *testing.T) {
	var r order
	old, restarted := numbered("cam", 9<<40), numbered("cam", 1<<40)
	if err := errors.Join(r.take(numbered("cam", 9<<40-256)), r.admit(old), r.take(restarted)); err != nil {
		t.Fatal(err)
	}
	if err := r.finish(old); !errors.Is(err, fault.ErrReplaced) {
		t.Errorf("the object of the earlier run got %v", err)
	}
	if err := r.take(numbered("cam", 1<<40+3)); !errors.Is(err, errRepeat) {
		t.Errorf("another attempt at the same place got %v", err)
	}
}

func TestTheOrderHoldsBeyondItsTableAndAcrossTheWrap(t *testing.T) {
	var r order
	first := wire.Serial(1<<64 - 10*256)
	serial := first
	for i := range 2 * maxMarks {
		if serial = serial.Next(); r.take(numbered(strconv.Itoa(i), serial)) != nil {
			t.Fatalf("topic %d was refused", i)
		}
	}
	if err := r.take(numbered("0", first)); !errors.Is(err, fault.ErrReplaced) || len(r.marks) != maxMarks {
		t.Errorf("with %d marks, an old object on a forgotten topic got %v", len(r.marks), err)
	}
	if err := r.take(numbered("0", serial.Next())); err != nil {
		t.Errorf("a new object on a forgotten topic got %v", err)
	}
}

func TestAFullTableIsNotSearchedForEachNewTopic(t *testing.T) {
	var r order
	var serial wire.Serial
	allocations := testing.AllocsPerRun(4*maxMarks, func() {
		serial = serial.Next()
		if err := r.take(numbered(strconv.Itoa(int(serial)), serial)); err != nil {
			t.Fatal(err)
		}
	})
	if allocations > 4 || len(r.marks) >= maxMarks+spareMarks {
		t.Errorf("an object took %v allocations, and the table has %d marks", allocations, len(r.marks))
	}
}
