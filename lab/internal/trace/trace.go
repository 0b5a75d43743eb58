// Package trace reads a measured drive: a table with a row for each probe.
package trace

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/bcdir/bcdir/radio"
	"github.com/bcdir/bcdir/radio/emu"
)

// Load reads a trace as phases that have no rate yet. A row holds until the next
// begins, and the last as long as the one before it. A lost probe is an outage.
func Load(path string) ([]emu.Phase, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	rows, err := readTable(file)
	var phases []emu.Phase
	if err == nil {
		phases, err = toPhases(rows)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return phases, nil
}

func toPhases(rows []row) (phases []emu.Phase, err error) {
	if len(rows) < 2 {
		return nil, errors.New("a trace needs at least two rows below its header")
	}
	if err := checkGrouping(rows); err != nil {
		return nil, err
	}
	var previous float64
	var step time.Duration
	for i, r := range rows {
		ms, phase, err := r.parse()
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", r.line, err)
		}
		if i > 0 {
			if gap := ms - previous; gap < 0.001 || gap > 3_600_000 {
				return nil, fmt.Errorf("line %d: t_ms goes from %s to %s: it must rise, by at most an hour, and have no thousands separators",
					r.line, rows[i-1].time, r.time)
			}
			step = time.Duration((ms-previous)*1000+0.5) * time.Microsecond
			phases[len(phases)-1].Duration += step
		}
		if n := len(phases); n == 0 || phases[n-1].Outage != phase.Outage || phases[n-1].Reading != phase.Reading {
			phases = append(phases, phase)
		}
		previous = ms
	}
	phases[len(phases)-1].Duration += step
	return phases, nil
}

var maybeGrouped = regexp.MustCompile(`^[1-9]\d{0,2}[.,]\d{3}$`)

// checkGrouping refuses times that all read as well with a thousands separator
// as with a decimal one. If only some do, they do not rise.
func checkGrouping(rows []row) error {
	for _, r := range rows {
		if !maybeGrouped.MatchString(r.time) {
			return nil
		}
	}
	return fmt.Errorf("line %d: t_ms %s may have a thousands separator or a decimal one: write whole numbers without either", rows[0].line, rows[0].time)
}

func (r row) parse() (ms float64, phase emu.Phase, err error) {
	if ms, err = number("t_ms", r.time, 0, 1e13); err != nil {
		return 0, phase, err
	}
	flag, err := number("delivered", r.delivered, 0, 1)
	switch word := strings.ToLower(r.delivered); {
	case word == "false" || err == nil && flag == 0:
		phase.Outage = true
	case word != "true" && (err != nil || flag != 1):
		return 0, phase, fmt.Errorf("delivered is %q: it must be 1 or 0", r.delivered)
	}
	rssi, rssiErr := level("rssi_dbm", r.rssi)
	noise, noiseErr := level("noise_dbm", r.noise)
	if rssi != nil && noise != nil {
		phase.Reading = radio.Reading{SINR: *rssi - *noise, HasSINR: true}
	}
	return ms, phase, errors.Join(rssiErr, noiseErr)
}

// level reads a power that may be absent.
func level(column, text string) (*float64, error) {
	switch strings.ToLower(text) {
	case "", "na", "n/a", "#n/a", "nan", "null", "-":
		return nil, nil
	}
	dBm, err := number(column, text, -150, 50)
	return &dBm, err
}

var plainNumber = strings.NewReplacer(",", ".", "\u2212", "-", "\u00a0", "", "\u202f", "")

func number(column, text string, low, high float64) (float64, error) {
	value, err := strconv.ParseFloat(plainNumber.Replace(text), 64)
	if inRange := value >= low && value <= high; err != nil || !inRange {
		return 0, fmt.Errorf("%s is %q: it must be a number from %g to %g, with no thousands separators", column, text, low, high)
	}
	return value, nil
}
