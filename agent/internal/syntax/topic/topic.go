// Package topic has MQTT's rules for topics and for the filters that match them (MQTT 5.0, section 4.7).
package topic

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// MaxLength bounds a topic or a filter, in bytes. MQTT allows more, but a topic must fit in a Data Header.
const MaxLength = 255

// Check reports why name cannot be the topic of an object.
func Check(name string) error {
	if err := checkText("topic", name); err != nil {
		return err
	}
	if strings.ContainsAny(name, "+#") {
		return fmt.Errorf("topic %q has a wildcard; + and # are only for a follower's filter", name)
	}
	return nil
}

// CheckFilter reports why filter is not one.
func CheckFilter(filter string) error {
	if err := checkText("filter", filter); err != nil {
		return err
	}
	for rest, more := filter, true; more; {
		var level string
		switch level, rest, more = strings.Cut(rest, "/"); {
		case strings.Contains(level, "#") && (level != "#" || more):
			return fmt.Errorf("filter %q misplaces #, which must be the whole of the last level, as in cam/#", filter)
		case strings.Contains(level, "+") && level != "+":
			return fmt.Errorf("filter %q misplaces +, which must be the whole of a level, as in cam/+/raw", filter)
		}
	}
	return nil
}

// checkText also refuses the characters for which MQTT lets a broker hang up (section 1.5.4).
func checkText(what, text string) error {
	switch {
	case text == "":
		return fmt.Errorf("the %s is empty", what)
	case len(text) > MaxLength:
		return fmt.Errorf("the %s is %d bytes long; the limit is %d", what, len(text), MaxLength)
	case !utf8.ValidString(text):
		return fmt.Errorf("%s %q is not valid UTF-8", what, text)
	case strings.ContainsFunc(text, unicode.IsControl):
		return fmt.Errorf("%s %q holds a control character", what, text)
	case strings.ContainsFunc(text, isNoncharacter):
		return fmt.Errorf("%s %q holds a Unicode noncharacter", what, text)
	}
	return nil
}

func isNoncharacter(r rune) bool { return r&0xFFFE == 0xFFFE || 0xFDD0 <= r && r <= 0xFDEF }

// Match reports whether a filter matches a topic. Both must have passed their checks.
// A filter that starts with a wildcard does not match a topic that starts with $.
func Match(filter, name string) bool {
	if name[0] == '$' && filter[0] != '$' {
		return false
	}
	for filter != "#" {
		wanted, filterRest, filterGoesOn := strings.Cut(filter, "/")
		level, nameRest, nameGoesOn := strings.Cut(name, "/")
		switch {
		case wanted != "+" && wanted != level:
			return false
		case !nameGoesOn:
			return !filterGoesOn || filterRest == "#" // # also matches the level above it
		case !filterGoesOn:
			return false
		}
		filter, name = filterRest, nameRest
	}
	return true
}
