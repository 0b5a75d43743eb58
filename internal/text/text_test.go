package text

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf16"
)

// encoders do not use the package's own encoder, so that the two check each other.
var encoders = map[string]func(string) []byte{
	"UTF-8":    func(s string) []byte { return []byte(s) },
	"UTF-16LE": func(s string) []byte { return pack(binary.LittleEndian, utf16.Encode([]rune(s))) },
	"UTF-16BE": func(s string) []byte { return pack(binary.BigEndian, utf16.Encode([]rune(s))) },
	"UTF-32LE": func(s string) []byte { return pack(binary.LittleEndian, []rune(s)) },
	"UTF-32BE": func(s string) []byte { return pack(binary.BigEndian, []rune(s)) },
}

func pack[T uint16 | rune](order binary.ByteOrder, units []T) []byte {
	raw, _ := binary.Append(nil, order, units)
	return raw
}

func TestEveryWayOfSavingReadsAndAppendsAlike(t *testing.T) {
	for _, clean := range []string{"7", "7\n", "name = \"é\"\n\n# 一 🚗\nlast", "# 路边单元一号\na = 1\n"} {
		for name, encode := range encoders {
			for _, mark := range []string{"", "\uFEFF"} {
				for _, end := range []string{"\n", "\r\n", "\r"} {
					save := func(s string) []byte { return encode(mark + strings.ReplaceAll(s, "\n", end)) }
					raw := save(clean)
					if got := Decode(raw); got != clean {
						t.Errorf("%s %q decodes to %q", name, raw, got)
					}
					if got, err := io.ReadAll(NewReader(iotest.OneByteReader(strings.NewReader(string(raw))))); string(got) != clean || err != nil {
						t.Errorf("%s %q streams as %q, %v", name, raw, got, err)
					}
					want := save(strings.TrimSuffix(clean, "\n") + "\n🚗\n")
					if got := Append(raw, "🚗\n"); strings.Contains(clean, "\n") && string(got) != string(want) {
						t.Errorf("%s: Append gives %q, want %q", name, got, want)
					}
				}
			}
		}
	}
}

func TestDamageStaysWhereItIs(t *testing.T) {
	for raw, want := range map[string]string{
		"":                           "",
		"caf\xe9\nb":                 "caf\uFFFD\nb",
		"\x00sinr=3\nsinr=4\n":       "\x00sinr=3\nsinr=4\n",
		"a\n\x00\x00\x00\x00\x00b\n": "a\n\x00\x00\x00\x00\x00b\n",
		"\xff\xfea\x00b":             "a\uFFFD",
		"\xff\xfe\x3d\xd8a\x00":      "\uFFFDa",
		"a\n\uFEFFb\n":               "a\nb\n",
	} {
		if got := Decode([]byte(raw)); got != want {
			t.Errorf("%q decodes to %q, want %q", raw, got, want)
		}
	}
}

func TestALineArrivesWithoutWaitingForTheNext(t *testing.T) {
	stalled := errors.New("read beyond the first line")
	in := &countingReader{Reader: io.MultiReader(strings.NewReader("1\r"), iotest.ErrReader(stalled))}
	lines := bufio.NewReader(NewReader(in))
	if line, err := lines.ReadString('\n'); line != "1\n" || err != nil || in.reads != 1 {
		t.Errorf("got %q, %v after %d reads", line, err, in.reads)
	}
	if _, err := lines.ReadString('\n'); !errors.Is(err, stalled) {
		t.Errorf("the stream's error became %v", err)
	}
}

func TestAReaderThatHasAFullBufferIsReadWhole(t *testing.T) {
	want := strings.Repeat("é\n", 5000)
	in := bufio.NewReader(strings.NewReader(want))
	_, _ = in.Peek(1)
	if got, err := io.ReadAll(NewReader(in)); string(got) != want || err != nil {
		t.Errorf("got %d bytes, %v", len(got), err)
	}
}

type countingReader struct {
	io.Reader
	reads int
}

func (c *countingReader) Read(p []byte) (int, error) {
	c.reads++
	return c.Reader.Read(p)
}

func TestReadFileHasABound(t *testing.T) {
	path := filepath.Join(t.TempDir(), "list")
	if _, err := ReadFile(path, 4); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing file: %v", err)
	}
	if err := os.WriteFile(path, []byte("ab\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if got, err := ReadFile(path, 4); got != "ab\n" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := ReadFile(path, 3); !errors.Is(err, ErrTooLarge) || !strings.Contains(err.Error(), path) {
		t.Errorf("a file over the limit: %v", err)
	}
}

func TestPrintable(t *testing.T) {
	for _, name := range []string{"tile 7.bin", "Škoda", "路边单元", "נתיב", "می\u200cخواهم", "क्\u200dष", "👨\u200d👩\u200d👧", "❤\uFE0F\u200d🔥"} {
		if got := Printable(name); got != name {
			t.Errorf("%q became %q", name, got)
		}
	}
	for words, want := range map[string]string{
		"a\x1b[2J\r\nb\x7f\u009b":   "a [2J  b  ",
		"a\u2028b\u2029":            "a b ",
		"tile\u202Egnp.exe":         "tile?gnp.exe",
		"\u2066é\u2069\u200f\u061c": "?é???",
		"r\u200ds\u200bu\u00ad":     "r?s?u?",
		"é\u200d\u200d":             "é\u200d?",
		"\u3164\U000e0041\uFEFF":    "???",
		"a\x9b\xff":                 "a??",
	} {
		if got := strings.ReplaceAll(Printable(words), "\uFFFD", "?"); got != want {
			t.Errorf("%q became %q, want %q", words, got, want)
		}
	}
}
