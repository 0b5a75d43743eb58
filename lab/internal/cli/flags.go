// Package cli holds what the lab's commands share: flags with units, usage
// errors, output files and the progress line.
package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/internal/cmdline"
)

// UsageError is a fault in the command line or in a file that it names.
type UsageError struct{ error }

// Usage marks err, unless it is nil, as a UsageError.
func Usage(err error) error {
	if err == nil {
		return nil
	}
	return UsageError{err}
}

// Flags returns the flag set of a command, whose help goes to stdout.
func Flags(name, about string, stdout io.Writer) *pflag.FlagSet {
	flags := pflag.NewFlagSet(name, pflag.ContinueOnError)
	flags.SortFlags = false
	flags.SetOutput(io.Discard)
	flags.Usage = func() { fmt.Fprintf(stdout, "Usage: lab %s [FLAGS]\n\n%s\n\n%s", name, about, flags.FlagUsages()) }
	return flags
}

// Parse parses a command line that holds only flags.
func Parse(flags *pflag.FlagSet, args []string) error {
	err := ParseWithOperands(flags, args)
	if err == nil && flags.NArg() > 0 {
		return Usage(fmt.Errorf("%q is not a flag: see --help", flags.Arg(0)))
	}
	return err
}

// ParseWithOperands leaves what is not a flag in flags.Args.
func ParseWithOperands(flags *pflag.FlagSet, args []string) error {
	err := cmdline.Parse(flags, args)
	if errors.Is(err, pflag.ErrHelp) {
		return err
	}
	return Usage(err)
}

// Within refuses a flag's value if it is outside [low, high], or NaN.
func Within[T cmp.Ordered](flag string, value, low, high T) error {
	if value >= low && value <= high {
		return nil
	}
	return Usage(fmt.Errorf("--%s is %v: it must be from %v to %v", flag, value, low, high))
}

// Size is a flag that holds bytes.
type Size int64

// Set implements pflag.Value.
func (s *Size) Set(text string) error {
	return scale((*int64)(s), text, "100KB", map[string]float64{"B": 1, "KB": 1e3, "kB": 1e3, "MB": 1e6, "KiB": 1 << 10, "MiB": 1 << 20})
}

// Type implements pflag.Value.
func (Size) Type() string { return "size" }

func (s Size) String() string {
	if s >= 1e6 {
		return fmt.Sprintf("%gMB", float64(s)/1e6)
	}
	return fmt.Sprintf("%gKB", float64(s)/1e3)
}

// Rate is a flag that holds bit/s.
type Rate int64

// Set implements pflag.Value.
func (r *Rate) Set(text string) error {
	return scale((*int64)(r), text, "10Mbit/s", map[string]float64{"kbit/s": 1e3, "kbps": 1e3, "Mbit/s": 1e6, "Mbps": 1e6})
}

// Type implements pflag.Value.
func (Rate) Type() string { return "rate" }

func (r Rate) String() string { return fmt.Sprintf("%gMbit/s", float64(r)/1e6) }

func scale(dst *int64, text, example string, units map[string]float64) error {
	unit := strings.TrimLeft(text, "0123456789.")
	number, err := strconv.ParseFloat(strings.TrimSuffix(text, unit), 64)
	number *= units[strings.TrimSpace(unit)]
	if err != nil || number < 1 || number > 1e15 {
		return fmt.Errorf("give a positive number with its unit, as in %s", example)
	}
	*dst = int64(number + 0.5)
	return nil
}
