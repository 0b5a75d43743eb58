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

// PEM returns a file of PEM blocks as encoding/pem wants it, even if the blocks
// were indented or their lines were joined, as when they pass through a template.
func PEM(raw []byte) (plain []byte) {
	for line := range strings.Lines(setBoundariesApart(Decode(raw))) {
		if line = strings.TrimSpace(line); line != "" {
			plain = append(plain, line+"\n"...)
		}
	}
	return plain
}

// setBoundariesApart puts each PEM boundary in s on a line of its own.
func setBoundariesApart(s string) string {
	var apart strings.Builder
	for s != "" {
		if n := boundaryLength(s); n > 0 {
			apart.WriteString("\n" + s[:n] + "\n")
			s = s[n:]
		} else {
			apart.WriteByte(s[0])
			s = s[1:]
		}
	}
	return apart.String()
}

// boundaryLength is the length of the boundary with which s begins, or zero. A boundary
// is the line before or after a PEM block's content (RFC 7468). A regular expression
// would add 150 KB to the agent.
func boundaryLength(s string) int {
	label, ok := strings.CutPrefix(s, "-----BEGIN ")
	if !ok {
		if label, ok = strings.CutPrefix(s, "-----END "); !ok {
			return 0
		}
	}
	after := strings.TrimLeft(label, "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789 ")
	rest, closed := strings.CutPrefix(after, "-----")
	if !closed || len(after) == len(label) {
		return 0
	}
	return len(s) - len(rest)
}
