package experiment

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sort"
	"time"

	"github.com/bcdir/bcdir/lab/internal/contender"
)

const (
	// longestBulk is the most that the sender of the bound may need.
	longestBulk = 20 * time.Minute
	// A transfer is given up after this many times what the bound needs, and a minute more.
	bulkPatience = 50
)

// Transfer is what became of one large object that had no deadline.
type Transfer struct {
	Arrived     bool
	Took, Ideal time.Duration // Took runs to the arrival, or until the transfer was given up
	Traffic
	RenoBytes int64 // the UDP payload that the competing flows got across meanwhile
}

// Transfers sends one object in each of the cell's repeats, on a connection that
// has carried nothing else. It must be called outside virtual time.
func (c Cell) Transfers() ([]Transfer, error) {
	// To withCuts, the object is a series of moments from its start until it is given up.
	c.Warm, c.Count, c.Interval = 0, int((bulkPatience*longestBulk+time.Minute)/ms), ms
	transfers := make([]Transfer, c.Repeats)
	for i := range transfers {
		if err := c.withCuts().transferToInbox(&transfers[i]); err != nil {
			return nil, fmt.Errorf("%s on %s: %w", c.Contender.Name, c.Name, err)
		}
		c.Profile.Seed++
	}
	return transfers, nil
}

// transferToInbox gives the receiver a folder, since its default limits keep a large object out of memory.
func (c Cell) transferToInbox(t *Transfer) (err error) {
	if t.Ideal, err = c.idealTransfer(connectTime); err != nil {
		return err
	}
	inbox, err := os.MkdirTemp("", "lab-inbox")
	if err != nil {
		return err
	}
	defer os.RemoveAll(inbox)
	c.Contender.Simulate(func() { err = c.transfer(t, inbox) })
	return err
}

func (c Cell) transfer(t *Transfer, inbox string) (err error) {
	var bed testbed
	defer func() { err = errors.Join(err, bed.close()) }()
	arrivals := make(chan contender.Arrival, 1)
	if err := bed.open(c, contender.Options{Inbox: inbox}, func(a contender.Arrival) {
		select {
		case arrivals <- a:
		default:
		}
	}); err != nil {
		return err
	}
	start, before, renoBefore := time.Now(), bed.traffic(), bed.renoBytes()
	ctx, cancel := context.WithTimeout(context.Background(), bulkPatience*t.Ideal+time.Minute)
	defer cancel()
	if _, err := bed.send(ctx, contender.Message{Size: c.Size}); err != nil {
		return err
	}
	t.Took, t.Traffic, t.RenoBytes = time.Since(start), bed.traffic().since(before), bed.renoBytes()-renoBefore
	select {
	case a := <-arrivals:
		if a.Corrupt {
			return errCorrupt
		}
		if c.Use == Duplicate { // the flows went on beside the slower copy
			t.RenoBytes = int64(float64(t.RenoBytes) * float64(a.At.Sub(start)) / float64(t.Took))
		}
		t.Arrived, t.Took = true, a.At.Sub(start)
	case <-ctx.Done():
	}
	return nil
}

// idealTransfer is how long the sender of the bound needs from start, to the millisecond.
func (s Scenario) idealTransfer(start time.Duration) (time.Duration, error) {
	sender, err := s.ideal()
	if err != nil {
		return 0, err
	}
	span := 100 * ms
	for ; !sender.suffices(start, span); span = min(2*span, longestBulk) {
		if span == longestBulk {
			return 0, fmt.Errorf("the link cannot carry %g MB within %v: send less", float64(s.Size)/1e6, longestBulk)
		}
	}
	return time.Duration(sort.Search(int(span/ms), func(n int) bool { return sender.suffices(start, time.Duration(n)*ms) })) * ms, nil
}
