// Package units reads and writes sizes, rates and times. A number without a unit
// is an error, since no reader can tell what it meant.
package units

import (
	"fmt"
	"math/big"
	"strings"
	"time"
)

type unit struct {
	name   string
	factor int64
}

// Each table runs from the largest unit down. Of equal units, the first is written.
var (
	sizes = []unit{
		{"TiB", 1 << 40}, {"TB", 1e12}, {"GiB", 1 << 30}, {"GB", 1e9}, {"MiB", 1 << 20}, {"MB", 1e6},
		{"KiB", 1 << 10}, {"KB", 1e3}, {"kB", 1e3}, {"B", 1},
	}
	rates = []unit{
		{"Gbit/s", 1e9}, {"Gbps", 1e9}, {"Mbit/s", 1e6}, {"Mbps", 1e6},
		{"kbit/s", 1e3}, {"kbps", 1e3}, {"bit/s", 1}, {"bps", 1},
	}
)

// ParseSize reads a positive number of bytes, such as "100KB" or "1.5 MiB".
func ParseSize(text string) (int64, error) {
	return parse(text, sizes, "a size with a unit (B, KB, MB, GB, KiB, MiB, GiB), as in 64MiB")
}

// ParseRate reads a positive rate, such as "12Mbit/s", as bit/s.
func ParseRate(text string) (int64, error) {
	return parse(text, rates, "a rate with a unit (kbit/s, Mbit/s, Gbit/s), as in 12Mbit/s")
}

// ParseDuration reads a positive time, such as "300ms" or "1m30s".
func ParseDuration(text string) (time.Duration, error) {
	number, name := split(text)
	d, err := time.ParseDuration(number + name)
	switch {
	case err != nil:
		return 0, fmt.Errorf("%q is not a time with a unit (ms, s, m, h), as in 300ms", text)
	case d <= 0:
		return 0, fmt.Errorf("%q must be more than zero", text)
	}
	return d, nil
}

// FormatSize writes n exactly, in a form that ParseSize reads.
func FormatSize(n int64) string { return format(n, sizes) }

// FormatRate writes a rate in bit/s exactly, in a form that ParseRate reads.
func FormatRate(n int64) string { return format(n, rates) }

// RoundSize writes n for a person to read, as in "1.5 MB".
func RoundSize(n int64) string {
	for _, u := range []unit{{"GB", 1e9}, {"MB", 1e6}, {"KB", 1e3}} {
		if n >= u.factor-u.factor/20_000 { // what would round to 1000.0 takes the next unit
			return fmt.Sprintf("%.1f %s", float64(n)/float64(u.factor), u.name)
		}
	}
	return fmt.Sprintf("%d B", n)
}

// Milliseconds returns d in milliseconds, to the microsecond.
func Milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

func split(text string) (number, name string) {
	text = strings.TrimSpace(text)
	rest := strings.TrimLeft(text, "0123456789.")
	return text[:len(text)-len(rest)], strings.TrimSpace(rest)
}

func parse(text string, table []unit, want string) (int64, error) {
	number, name := split(text)
	value, ok := new(big.Rat).SetString(number)
	for _, u := range table {
		if !ok || u.name != name {
			continue
		}
		value.Mul(value, big.NewRat(u.factor, 1))
		n := new(big.Int).Quo(value.Num(), value.Denom())
		switch {
		case !n.IsInt64():
			return 0, fmt.Errorf("%q is too large", text)
		case n.Sign() == 0:
			return 0, fmt.Errorf("%q must be more than zero", text)
		}
		return n.Int64(), nil
	}
	return 0, fmt.Errorf("%q is not %s", text, want)
}

// format takes the unit that gives the smallest whole number.
func format(n int64, table []unit) string {
	for _, u := range table {
		if n != 0 && n%u.factor == 0 {
			return fmt.Sprint(n/u.factor, u.name)
		}
	}
	return "0" + table[len(table)-1].name
}
