package text

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// Pasted returns a word of ASCII, such as a key, without what copying adds to it:
// line breaks, spaces, invisible characters, the remains of a byte-order mark, and
// quotation marks around it. Use it only on a value that has a checksum or a signature.
func Pasted(word string) string {
	return strings.Trim(strings.Map(func(char rune) rune {
		if unicode.IsSpace(char) || char == utf8.RuneError || replacement(0, char) != char {
			return -1
		}
		return char
	}, word), "\"'`‘’“”")
}
