package text

import (
	"regexp"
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

// pemBoundary is the line before or after a PEM block's content (RFC 7468).
var pemBoundary = regexp.MustCompile(`-----(BEGIN|END) [A-Z0-9 ]+-----`)

// PEM returns a file of PEM blocks as encoding/pem wants it, even if the blocks
// were indented or their lines were joined, as when they pass through a template.
func PEM(raw []byte) (plain []byte) {
	for line := range strings.Lines(pemBoundary.ReplaceAllString(Decode(raw), "\n$0\n")) {
		if line = strings.TrimSpace(line); line != "" {
			plain = append(plain, line+"\n"...)
		}
	}
	return plain
}
