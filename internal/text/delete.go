package text

// DeleteLines returns the bytes of a file without the lines for which unwanted is
// true. It counts lines from 0, as Decode delivers them. Every other byte stays,
// and so does a byte-order mark.
func DeleteLines(raw []byte, unwanted func(line int) bool) (kept []byte) {
	e, line, previous := detect(raw), 0, rune(0)
	for len(raw) > 0 {
		char, size := e.next(raw)
		if size == 0 {
			size = len(raw)
		}
		if previous == '\n' || previous == '\r' && char != '\n' {
			line++
		}
		if !unwanted(line) || char == byteOrderMark && previous == 0 {
			kept = append(kept, raw[:size]...)
		}
		raw, previous = raw[size:], char
	}
	return kept
}
