package outbox

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"os"
	"strings"
	"testing"
)

const goldenPath = "testdata/v1/0123456789abcdef.file"

var golden = head{Request{"rsu", "trip.log", true}, 0x0123456789abcdef, 7, 1_800_000_000, 5, sha256.Sum256([]byte("42 km"))}

func TestAFileOfVersion1Opens(t *testing.T) {
	if e := must(readEntry(goldenPath, golden.id)); e.broken != nil || e.head != golden {
		t.Errorf("it is read as %+v", e)
	}
	if !bytes.Equal(must(os.ReadFile(goldenPath)), append(golden.bytes(), "42 km"...)) {
		t.Error("the format has changed, and its version has not")
	}
}

func TestAFileOfANewerReleaseIsKnownAsSuch(t *testing.T) {
	raw := golden.bytes()[:headSize-4]
	raw[9]++
	if _, err := parseHead(binary.BigEndian.AppendUint32(raw, checksum(raw))); !errors.Is(err, errNewer) {
		t.Error(err)
	}
}

func FuzzHead(f *testing.F) {
	longest := golden
	longest.To, longest.Name = strings.Repeat("a", 64), strings.Repeat("b", 255)
	f.Add(golden.bytes())
	f.Add(longest.bytes())
	f.Fuzz(func(t *testing.T, raw []byte) {
		if len(raw) == headSize { // a fuzzer would never guess the checksum
			raw = binary.BigEndian.AppendUint32(bytes.Clone(raw[:headSize-4]), checksum(raw[:headSize-4]))
		}
		if h, err := parseHead(raw); err == nil && must(parseHead(h.bytes())) != h {
			t.Errorf("%+v does not survive being written", h)
		}
	})
}
