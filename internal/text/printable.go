package text

import (
	"encoding/json"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Printable returns s as one line that cannot command a terminal, forge a line
// of a log, or reorder or hide the text around it. Control characters and line
// and paragraph separators become spaces. Bidirectional controls, other invisible
// characters and invalid UTF-8 become U+FFFD. Names in any script stay as they are.
func Printable(s string) string {
	var previous rune
	return strings.Map(func(char rune) rune {
		previous = replacement(previous, char)
		return previous
	}, s)
}

// replacement returns char itself if it is safe to show after previous.
func replacement(previous, char rune) rune {
	switch {
	case char >= ' ' && char <= '~':
	case unicode.In(char, unicode.Cc, unicode.Zl, unicode.Zp):
		return ' '
	case shapes(previous, char):
	case unicode.In(char, unicode.Cf, unicode.Variation_Selector, unicode.Other_Default_Ignorable_Code_Point, unicode.Noncharacter_Code_Point):
		return utf8.RuneError
	}
	return char
}

// shapes reports whether char is a joiner or a variation selector that shapes the
// character before it. Persian, the Indic scripts and emoji are spelled with these.
func shapes(previous, char rune) bool {
	if previous < utf8.RuneSelf || !unicode.In(previous, unicode.L, unicode.M, unicode.S) || previous == utf8.RuneError {
		return false
	}
	return unicode.Is(unicode.Join_Control, char) ||
		unicode.Is(unicode.Variation_Selector, char) && !unicode.Is(unicode.Variation_Selector, previous)
}

// EscapeJSON writes as \uXXXX each character that Printable would replace, and
// that JSON lets stand raw, since it would act on a terminal that shows the JSON.
// The value that a program decodes is the same.
func EscapeJSON(encoded []byte) []byte {
	escaped := make([]byte, 0, len(encoded))
	var previous rune
	for _, char := range string(encoded) {
		if previous = replacement(previous, char); previous == char && char != utf8.RuneError || char < ' ' {
			escaped = utf8.AppendRune(escaped, char)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, char) {
			escaped = fmt.Appendf(escaped, `\u%04x`, unit)
		}
	}
	return escaped
}

// JSONLine returns value as a line of JSON that is safe to show. See EscapeJSON.
func JSONLine[T any](value T) ([]byte, error) {
	encoded, err := json.Marshal(value)
	if err != nil {
		return nil, err
	}
	return append(EscapeJSON(encoded), '\n'), nil
}
