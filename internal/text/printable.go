package text

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// Printable returns s as one line that cannot command a terminal, forge a line
// of a log, or reorder or hide the text around it. Control characters and line
// and paragraph separators become spaces. Bidirectional controls, other invisible
// characters and invalid UTF-8 become U+FFFD. Names in any script stay as they are.
func Printable(s string) string {
	var previous rune
	return strings.Map(func(char rune) rune {
		switch {
		case char >= ' ' && char <= '~':
		case unicode.In(char, unicode.Cc, unicode.Zl, unicode.Zp):
			char = ' '
		case shapes(previous, char):
		case unicode.In(char, unicode.Cf, unicode.Variation_Selector, unicode.Other_Default_Ignorable_Code_Point):
			char = utf8.RuneError
		}
		previous = char
		return char
	}, s)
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
