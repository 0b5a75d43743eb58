package emu

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

const (
	opportunityBytes = 1500
	// opportunityTime is a nanosecond for each byte. A time therefore also says how
	// much of an opportunity is left, and a schedule needs no state.
	opportunityTime  = opportunityBytes * time.Nanosecond
	maxOpportunities = 1 << 24
)

// schedule holds the delivery opportunities of one direction.
type schedule struct {
	starts []time.Duration // within the period, at least opportunityTime apart
	period time.Duration
}

// newSchedule returns nil if there are no times.
func newSchedule(times []time.Duration) (*schedule, error) {
	if len(times) == 0 {
		return nil, nil
	}
	period := times[len(times)-1]
	switch {
	case len(times) > maxOpportunities:
		return nil, fmt.Errorf("has %d times: the most is %d", len(times), maxOpportunities)
	case times[0] < 0 || !slices.IsSorted(times):
		return nil, errors.New("has a time that is negative, or earlier than the one before it")
	case period < time.Millisecond || period > 24*time.Hour:
		return nil, fmt.Errorf("ends at %v: it must last from 1ms to 24h", period)
	}
	// The last time of one loop is time zero of the next.
	last, _ := slices.BinarySearch(times, period)
	starts := append(make([]time.Duration, len(times)-last, len(times)), times[:last]...)
	for i := 1; i < len(starts); i++ {
		starts[i] = max(starts[i], starts[i-1]+opportunityTime)
	}
	if starts[len(starts)-1]+opportunityTime > period {
		return nil, fmt.Errorf("has more times than fit before its end: keep them %v apart on average", opportunityTime)
	}
	return &schedule{starts, period}, nil
}

// carry returns when the first and the last of these bytes leave, if they head the queue from t.
func (s *schedule) carry(t time.Duration, bytes int) (start, end time.Duration) {
	first := s.offered(t)
	return s.timeOf(first), s.timeOf(first+int64(bytes)-1) + time.Nanosecond
}

// offered counts the bytes that could have left before t.
func (s *schedule) offered(t time.Duration) int64 {
	loops, t := int64(t/s.period), t%s.period
	begun, _ := slices.BinarySearch(s.starts, t+1)
	unused := max(s.starts[begun-1]+opportunityTime-t, 0)
	return (loops*int64(len(s.starts))+int64(begun))*opportunityBytes - int64(unused)
}

// timeOf returns when byte number n of all that are offered can leave.
func (s *schedule) timeOf(n int64) time.Duration {
	opportunity, count := n/opportunityBytes, int64(len(s.starts))
	return time.Duration(opportunity/count)*s.period + s.starts[opportunity%count] + time.Duration(n%opportunityBytes)
}
