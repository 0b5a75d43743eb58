// Package cmdline keeps the commands of bcdir and lab from dropping or
// destroying what they were given.
package cmdline

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/pflag"
)

const mayBeEmpty = "may-be-empty"

// AllowEmpty marks a flag for which an empty value has a meaning of its own.
func AllowEmpty(flag *pflag.Flag) { flag.Annotations = map[string][]string{mayBeEmpty: nil} }

// Parse is flags.Parse, and also refuses what that would take in silence: a second
// value for a flag that holds one, another flag in place of a value, and an
// empty value or operand, which is what a script's unset variable gives.
func Parse(flags *pflag.FlagSet, args []string) error {
	given := map[string]string{}
	err := flags.ParseAll(args, func(flag *pflag.Flag, value string) error {
		_, repeatable := flag.Value.(pflag.SliceValue)
		_, emptyAllowed := flag.Annotations[mayBeEmpty]
		earlier, repeated := given[flag.Name]
		switch given[flag.Name] = value; {
		case repeated && !repeatable && earlier != value:
			return fmt.Errorf("--%s is given twice, and takes one value", flag.Name) // a value may be a secret
		case strings.TrimSpace(value) == "" && !emptyAllowed:
			return fmt.Errorf("--%s is empty; give it a value, or leave it out", flag.Name)
		case isFlag(flags, value) && !slices.Contains(args, "--"+flag.Name+"="+value):
			return fmt.Errorf("--%s needs a value, and %.60q after it is a flag", flag.Name, value)
		}
		return flags.Set(flag.Name, value)
	})
	if err == nil && slices.Contains(flags.Args(), "") {
		return errors.New("an argument is empty")
	}
	return err
}

func isFlag(flags *pflag.FlagSet, word string) bool {
	name, dashed := strings.CutPrefix(word, "--")
	name, _, _ = strings.Cut(name, "=")
	return dashed && (name == "help" || flags.Lookup(name) != nil)
}
