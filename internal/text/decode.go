// Package text reads the text that people type, however their editor saved it,
// and makes another party's words safe to show.
package text

import (
	"bufio"
	"bytes"
	"io"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

const (
	byteOrderMark = '\uFEFF'
	endOfFileMark = '\x1a' // which DOS tools append
)

// Decode returns raw as NewReader would deliver it.
func Decode(raw []byte) string {
	var decoded strings.Builder
	decoded.Grow(len(raw))
	_, _ = io.Copy(&decoded, NewReader(bytes.NewReader(raw))) // neither side can fail
	return decoded.String()
}

// NewReader delivers r as UTF-8 with LF line ends and no byte-order marks. It
// reads UTF-8, UTF-16 and UTF-32, with or without a mark, and LF, CRLF or CR.
// Bytes of another code page become U+FFFD, which is harmless in a comment and
// should be refused in a value.
//
// A line is delivered as soon as its end arrives, so r may be a live stream.
func NewReader(r io.Reader) io.Reader {
	// The wrapper keeps bufio from adopting a buffer of r's, since fill needs one that starts empty.
	return &reader{in: bufio.NewReader(struct{ io.Reader }{r})}
}

type reader struct {
	in       *bufio.Reader
	encoding encoding // zero until the first Read
	afterCR  bool
	decoded  bytes.Buffer
	err      error
}

func (r *reader) Read(p []byte) (int, error) {
	for r.decoded.Len() == 0 && r.err == nil {
		r.fill()
	}
	if r.decoded.Len() == 0 {
		return 0, r.err
	}
	return r.decoded.Read(p)
}

// fill waits for more input, and decodes every whole character that has arrived.
func (r *reader) fill() {
	_, r.err = r.in.Peek(r.in.Buffered() + 1)
	raw, _ := r.in.Peek(r.in.Buffered())
	if r.encoding.width == 0 {
		if r.err == nil && !enoughToDetect(raw) {
			return
		}
		r.encoding = detect(raw)
	}
	for len(raw) > 0 {
		char, size := r.encoding.next(raw)
		if size == 0 && r.err == nil {
			break
		} else if size == 0 {
			char, size = utf8.RuneError, len(raw)
		}
		raw = raw[size:]
		switch {
		case char == byteOrderMark, char == endOfFileMark, char == '\n' && r.afterCR:
		case char == '\r':
			r.decoded.WriteByte('\n')
		default:
			r.decoded.WriteRune(char)
		}
		r.afterCR = char == '\r'
	}
	_, _ = r.in.Discard(r.in.Buffered() - len(raw)) // these bytes are buffered, so it cannot fail
}

// Append adds lines to the bytes of a file, in the file's own encoding and line
// ends. It first ends a last line that has no newline.
func Append(raw []byte, lines string) []byte {
	e := detect(raw)
	if old := Decode(raw); old != "" && !strings.HasSuffix(old, "\n") {
		lines = "\n" + lines
	}
	for _, end := range []string{"\r\n", "\n", "\r"} {
		if bytes.Contains(raw, e.append(nil, end)) {
			return e.append(raw, strings.ReplaceAll(lines, "\n", end))
		}
	}
	return e.append(raw, lines)
}

// An encoding is UTF-8, UTF-16 or UTF-32.
type encoding struct {
	width     int // of a code unit, in bytes
	bigEndian bool
}

// enoughToDetect reports whether the start of a stream settles its encoding.
// Plain text is settled at once, so that a short first line is not held back.
func enoughToDetect(head []byte) bool {
	return len(head) >= 8 || len(head) >= 2 && head[0] < 0xFE && bytes.IndexByte(head, 0) < 0
}

// detect goes by the byte-order mark. Without one it goes by the zero bytes in
// the wide forms of ASCII. A stray zero, or the run of them that a power cut
// leaves in a file, has no such pattern.
func detect(raw []byte) encoding {
	head := raw[:min(len(raw), 1024)]
	wide := []encoding{{4, false}, {4, true}, {2, false}, {2, true}}
	for _, e := range wide {
		if len(head) >= e.width && e.unit(head) == byteOrderMark {
			return e
		}
	}
	for _, e := range wide {
		units, ascii, invalid := len(head)/e.width, 0, 0
		for i := range units {
			if unit := e.unit(head[i*e.width:]); unit <= 0 || unit > utf8.MaxRune {
				invalid++
			} else if unit < utf8.RuneSelf {
				ascii++
			}
		}
		if units > 0 && invalid == 0 && ascii >= min(units, 2) && ascii >= units/8 {
			return e
		}
	}
	return encoding{width: 1}
}

// shift is the place in a code unit of its byte i.
func (e encoding) shift(i int) int {
	if e.bigEndian {
		return 8 * (e.width - 1 - i)
	}
	return 8 * i
}

func (e encoding) unit(raw []byte) (unit rune) {
	for i, b := range raw[:e.width] {
		unit |= rune(b) << e.shift(i)
	}
	return unit
}

// next returns the first character of raw. The size is zero if only a part of it is there.
func (e encoding) next(raw []byte) (char rune, size int) {
	switch {
	case e.width == 1 && utf8.FullRune(raw):
		return utf8.DecodeRune(raw)
	case e.width == 1, len(raw) < e.width:
		return 0, 0
	}
	if char = e.unit(raw); e.width == 4 || !utf16.IsSurrogate(char) {
		return char, e.width
	}
	if len(raw) < 4 {
		return 0, 0
	}
	if char = utf16.DecodeRune(char, e.unit(raw[2:])); char == utf8.RuneError {
		return char, 2
	}
	return char, 4
}

func (e encoding) append(raw []byte, s string) []byte {
	if e.width == 1 {
		return append(raw, s...)
	}
	for _, char := range s {
		units := []rune{char}
		if e.width == 2 && utf16.RuneLen(char) == 2 {
			high, low := utf16.EncodeRune(char)
			units = []rune{high, low}
		}
		for _, unit := range units {
			for i := range e.width {
				raw = append(raw, byte(unit>>e.shift(i)))
			}
		}
	}
	return raw
}
