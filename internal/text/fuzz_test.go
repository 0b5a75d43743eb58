package text

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

func FuzzDecode(f *testing.F) {
	for _, raw := range []string{"a\r\nb\rc\x1a", "\xff\xfea\x00\r\x00\n\x00", "\x00\x00\x00a\x00\x00\x00\n", "caf\xe9", "  -----BEGIN A----- AA== -----END A-----"} {
		f.Add([]byte(raw))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		if decoded := Decode(raw); !utf8.ValidString(decoded) || strings.ContainsAny(decoded, "\r\uFEFF") {
			t.Errorf("it became %q", decoded)
		}
		if kept := DeleteLines(raw, func(int) bool { return false }); !bytes.Equal(kept, raw) {
			t.Errorf("with no line deleted, it became %q", kept)
		}
		if plain := PEM(raw); bytes.Contains(plain, []byte("\n\n")) || bytes.Contains(plain, []byte("\n ")) {
			t.Errorf("as PEM it became %q", plain)
		}
	})
}

func FuzzWords(f *testing.F) {
	f.Add("\x1b[2J\u202e\u2028 “bcdir1\u200babc”")
	f.Fuzz(func(t *testing.T, word string) {
		if shown := Printable(word); !utf8.ValidString(shown) || strings.ContainsFunc(shown, unicode.IsControl) {
			t.Errorf("it is shown as %q", shown)
		}
		if pasted := Pasted(word); strings.ContainsFunc(pasted, unicode.IsSpace) {
			t.Errorf("it is pasted as %q", pasted)
		}
		var again string
		if line, err := JSONLine(word); err != nil || json.Unmarshal(line, &again) != nil || utf8.ValidString(word) && again != word {
			t.Errorf("as JSON it is %q: %v", line, err)
		}
	})
}
