// Package demo races three schemes between real agents over the same emulated link,
// or shows two of them on two links, one of which is cut.
package demo

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent/internal/syntax/units"
	"github.com/bcdir/bcdir/radio/emu"
)

// The conditions of the race.
const (
	ObjectSize = 100_000
	// Length is when the last object may start.
	Length = 18 * time.Second
	// MaxContent is more than the default link can carry in that time, one object at a time.
	MaxContent = 150 * ObjectSize

	warmUp = 4 * time.Second  // objects that start before this are not counted
	cutOff = 24 * time.Second // an object still under way is given up
	seed   = 1
)

var schemes = []string{"bcdir", "stream/radio", "stream/reno"}

// Link is an emulated link, and its name in the report.
type Link struct {
	Name    string
	Profile emu.Profile
}

// Course is the links that each pair gets a copy of, and the deadline of each object.
type Course struct {
	Link
	Second   *Link // RunCut needs it
	Metered  bool  // the second link is
	Deadline time.Duration
}

// Report is the outcome of a race.
type Report struct {
	Link        string  `json:"link"`
	ObjectBytes int     `json:"object_bytes"`
	DeadlineMS  float64 `json:"deadline_ms"`
	WarmUpS     float64 `json:"warm_up_s"`
	Schemes     []Row   `json:"schemes"`
}

// Row is one scheme's figures. All but the last two leave out the warm-up.
type Row struct {
	Scheme      string  `json:"scheme"`
	Objects     int     `json:"objects"`
	OnTime      int     `json:"on_time"`
	OnTimeShare float64 `json:"on_time_share"`
	// A delay is null if the object of that rank never arrived.
	DelayP50MS *float64 `json:"delay_p50_ms"`
	DelayP95MS *float64 `json:"delay_p95_ms"`
	// Overhead is the UDP payload of both directions over the objects' bytes, minus
	// one. It is null if no object arrived.
	Overhead *float64 `json:"overhead"`
	// Verified counts the objects that were compared with what was sent.
	Verified int `json:"verified"`
	// CoveredBytes is how much of the content, from its start, they held.
	CoveredBytes int `json:"covered_bytes"`
}

// Run sends content, or random bytes if it is empty, by each scheme at once.
func Run(ctx context.Context, course Course, content []byte) (Report, error) {
	content = orRandom(content)
	r := Report{course.Name, ObjectSize, units.Milliseconds(course.Deadline), warmUp.Seconds(), make([]Row, len(schemes))}
	errs := make([]error, len(schemes))
	var group sync.WaitGroup
	for i, scheme := range schemes {
		group.Go(func() { r.Schemes[i], errs[i] = race(ctx, course, scheme, content) })
	}
	group.Wait()
	return r, errors.Join(errs...)
}

func orRandom(content []byte) []byte {
	if len(content) == 0 {
		content = make([]byte, 10*ObjectSize)
		_, _ = rand.NewChaCha8([32]byte{seed}).Read(content) // never fails
	}
	return content
}

func race(ctx context.Context, course Course, scheme string, content []byte) (Row, error) {
	start := time.Now()
	ctx, cancel := context.WithTimeout(ctx, cutOff)
	defer cancel()
	row := Row{Scheme: scheme}
	p, err := newPair(course)
	if err != nil {
		return row, err
	}
	defer p.close()

	var delays []time.Duration
	var warmBytes int64
	for tile := make([]byte, ObjectSize); time.Since(start) < Length; {
		counted := time.Since(start) >= warmUp
		cut(tile, content, row.Verified)
		result, err := p.send(ctx, scheme, row.Verified, tile)
		if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			row.Objects++
			break
		} else if err != nil {
			return row, err
		}
		if row.Verified++; !counted {
			warmBytes = carried(p.links[0])
			continue
		}
		row.Objects++
		delays = append(delays, result.Delay)
		if result.OnTime {
			row.OnTime++
		}
	}
	slices.Sort(delays)
	row.DelayP50MS, row.DelayP95MS = quantile(delays, row.Objects, 0.5), quantile(delays, row.Objects, 0.95)
	row.OnTimeShare = float64(row.OnTime) / float64(max(row.Objects, 1))
	row.CoveredBytes = min(len(content), row.Verified*ObjectSize)
	if len(delays) > 0 {
		row.Overhead = new(float64(carried(p.links[0])-warmBytes)/float64(len(delays)*ObjectSize) - 1)
	}
	return row, nil
}

// cut fills tile with piece n of content, which repeats without end.
func cut(tile, content []byte, n int) {
	for at := n * len(tile) % len(content); len(tile) > 0; at = 0 {
		tile = tile[copy(tile, content[at:]):]
	}
}

// quantile takes the nearest rank among n objects, of which those beyond sorted never arrived.
func quantile(sorted []time.Duration, n int, q float64) *float64 {
	rank := int(math.Ceil(q * float64(n)))
	if rank < 1 || rank > len(sorted) {
		return nil
	}
	return new(units.Milliseconds(sorted[rank-1]))
}
