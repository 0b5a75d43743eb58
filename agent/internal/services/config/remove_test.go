package config

import (
	"bytes"
	"crypto/ed25519"
	"strings"
	"testing"

	"github.com/bcdir/bcdir/agent/internal/syntax/pubkey"
	"github.com/bcdir/bcdir/internal/text"
)

// Each line that starts with a dash is to go with the peer "gone".
var goneAndKept = strings.NewReplacer("KEY1", peerKey, "KEY2", pubkey.Format(bytes.Repeat([]byte{7}, ed25519.PublicKeySize))).Replace(`listen = ":1" # Café

# This is the depot.
-[[ "peer" ]]
-name = "gone" # for now
# key = "the old one"
-key = "KEY1"

[log]
level = "warn"
-
-[[peer.path]]
-address = "127.0.0.1:1"

# This one stays.
[[peer]]
name = "kept"
key = "KEY2"

[[peer.path]]
address = "127.0.0.1:2"
`)

func TestRemovingAPeerKeepsEveryOtherByte(t *testing.T) {
	var before, after string
	for line := range strings.Lines(goneAndKept) {
		rest, goes := strings.CutPrefix(line, "-")
		if before += rest; !goes {
			after += rest
		}
	}
	want := savedForms(after)
	for form, raw := range savedForms(before) {
		if got, err := withoutPeer("f.toml", raw, nil, "gone"); !bytes.Equal(got, want[form]) {
			t.Errorf("%s: %v:\n%s", form, err, text.Decode(got))
		}
	}
}

func TestAPeerThatCannotBeRemovedIsExplained(t *testing.T) {
	inline := []byte(`listen = ":1"` + "\n" + `peer = [{name = "a", key = "` + peerKey + `"}]`)
	for name, want := range map[string]string{"a": "edit the file", "b": `no peer "b"`} {
		if _, err := withoutPeer("f.toml", inline, nil, name); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func FuzzRemovePeer(f *testing.F) {
	f.Add([]byte(strings.ReplaceAll(goneAndKept, "\n-", "\n")))
	f.Fuzz(func(t *testing.T, raw []byte) {
		if got, err := withoutPeer("f.toml", raw, nil, "gone"); err == nil && len(must(parse("f.toml", got, nil)).Node.Peers) != len(must(parse("f.toml", raw, nil)).Node.Peers)-1 {
			t.Errorf("the result is %q", got)
		}
	})
}
