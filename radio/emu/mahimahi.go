package emu

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/bcdir/bcdir/internal/text"
)

const (
	maxMahimahiFile = 128 << 20
	maxMahimahiTime = 24 * 60 * 60 * 1000 // ms
)

// ReadMahimahi reads a cellular drive for [Profile.Schedules] from a file in
// Mahimahi's format, where each line is a time in whole milliseconds. It skips
// blank lines, comments after #, and a title above the first time.
func ReadMahimahi(path string) ([]time.Duration, error) {
	content, err := text.ReadFile(path, maxMahimahiFile)
	if err != nil {
		return nil, err
	}
	times, err := parseMahimahi(content)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return times, nil
}

func parseMahimahi(content string) (times []time.Duration, err error) {
	number := 0
	for line := range strings.Lines(content) {
		number++
		line, _, _ = strings.Cut(line, "#")
		// A spreadsheet adds quotes, and separators for empty columns.
		field := strings.TrimFunc(line, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(`",;`, r) })
		if field == "" || len(times) == 0 && unicode.IsLetter([]rune(field)[0]) {
			continue
		}
		ms, err := strconv.ParseUint(field, 10, 64)
		if err != nil || ms > maxMahimahiTime {
			return nil, fmt.Errorf("line %d is %.40q: each line of a Mahimahi trace is one time in whole milliseconds, from 0 to %d, with no separators",
				number, field, maxMahimahiTime)
		}
		t := time.Duration(ms) * time.Millisecond
		if n := len(times); n > 0 && t < times[n-1] {
			return nil, fmt.Errorf("line %d: the time goes back from %d to %d ms: it must never fall", number, times[n-1].Milliseconds(), ms)
		} else if n == maxOpportunities {
			return nil, fmt.Errorf("line %d: a trace may have %d times at most", number, maxOpportunities)
		}
		times = append(times, t)
	}
	if len(times) == 0 {
		return nil, errors.New("it holds no times: each line of a Mahimahi trace is a time in ms at which 1,500 bytes may leave")
	}
	if _, err := newSchedule(times); err != nil {
		return nil, fmt.Errorf("the trace %w", err)
	}
	return times, nil
}
