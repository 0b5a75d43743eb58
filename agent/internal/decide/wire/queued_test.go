package wire

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"
)

var goldenPiece = QueuedPiece{ID: 0x0123456789abcdef, Size: 5, SHA256: [32]byte{0: 0xaa, 31: 0xbb}, Offset: 3, Data: []byte("km")}

func TestTheFormsOfAQueuedFileStayAsTheyAre(t *testing.T) {
	want := "0123456789abcdef" + "0000000000000005" + "aa" + strings.Repeat("00", 30) + "bb" + "0000000000000003" + "6b6d"
	if got := hex.EncodeToString(goldenPiece.Append(nil)); got != want {
		t.Errorf("a piece is %s", got)
	}
	if got := (QueuedAnswer{QueuedHeld, 3}).String(); got != "held/3" {
		t.Errorf("an answer is %s", got)
	}
}

func FuzzQueued(f *testing.F) {
	f.Add(goldenPiece.Append(nil))
	f.Add(AppendForget(nil, []uint64{1, 2}))
	f.Add([]byte("stored/5"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		if p, err := ParseQueuedPiece(raw); err == nil && (!bytes.Equal(p.Append(nil), raw) || p.Offset < 0 || p.Offset+int64(len(p.Data)) > p.Size) {
			t.Errorf("the piece %+v was taken", p)
		}
		if ids, err := ParseForget(raw); err == nil && !bytes.Equal(AppendForget(nil, ids), raw) {
			t.Errorf("the ids %v were taken", ids)
		}
		if a, err := ParseQueuedAnswer(string(raw)); err == nil {
			if again, _ := ParseQueuedAnswer(a.String()); again != a || a.Held < 0 {
				t.Errorf("the answer %v was taken", a)
			}
		}
	})
}
