package config

import (
	"bytes"
	"encoding/binary"
	"strings"
	"unicode/utf16"
)

type byteOrder interface {
	binary.ByteOrder
	binary.AppendByteOrder
}

// utf16Order returns nil unless raw is UTF-16. Without a byte-order mark, the
// sign is the zero half of the first character, which in TOML is ASCII.
func utf16Order(raw []byte) byteOrder {
	switch {
	case len(raw) < 2 || len(raw)%2 != 0:
		return nil
	case raw[0] == 0xFF && raw[1] == 0xFE, raw[0] != 0 && raw[1] == 0:
		return binary.LittleEndian
	case raw[0] == 0xFE && raw[1] == 0xFF, raw[0] == 0 && raw[1] != 0:
		return binary.BigEndian
	}
	return nil
}

// decode returns a file as UTF-8 with plain line ends. Bytes of another code
// page become U+FFFD, which is harmless in a comment and refused in a value.
func decode(raw []byte) string {
	text := strings.ToValidUTF8(string(raw), "\uFFFD")
	if order := utf16Order(raw); order != nil {
		codes := make([]uint16, len(raw)/2)
		for i := range codes {
			codes[i] = order.Uint16(raw[2*i:])
		}
		text = string(utf16.Decode(codes))
	}
	return strings.NewReplacer("\uFEFF", "", "\r\n", "\n", "\r", "\n").Replace(text)
}

// appendText adds lines to a file in the file's own encoding and line ends.
func appendText(raw []byte, text string) []byte {
	if !strings.HasSuffix(decode(raw), "\n") {
		text = "\n" + text
	}
	if bytes.ContainsRune(raw, '\r') {
		text = strings.ReplaceAll(text, "\n", "\r\n")
	}
	order := utf16Order(raw)
	if order == nil {
		return append(raw, text...)
	}
	for _, code := range utf16.Encode([]rune(text)) {
		raw = order.AppendUint16(raw, code)
	}
	return raw
}
