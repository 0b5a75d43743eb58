package release

import (
	"bytes"
	"crypto/ed25519"
	"encoding/binary"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/bcdir/bcdir/agent/internal/syntax/pubkey"
	"github.com/bcdir/bcdir/internal/disk/disktest"
)

func wide(order binary.ByteOrder, s string) []byte {
	return must(binary.Append(nil, order, utf16.Encode([]rune(s))))
}

// editors are the ways in which a text is saved.
var editors = map[string]func(string) []byte{
	"plain":    func(s string) []byte { return []byte(s) },
	"CR":       func(s string) []byte { return []byte(strings.ReplaceAll(s, "\n", "\r")) },
	"Notepad":  func(s string) []byte { return []byte("\uFEFF" + strings.ReplaceAll(s, "\n", "\r\n")) },
	"Latin-1":  func(s string) []byte { return []byte(strings.ReplaceAll(s, "é", "\xe9")) },
	"UTF-16":   func(s string) []byte { return wide(binary.LittleEndian, "\uFEFF"+strings.ReplaceAll(s, "\n", "\r\n")) },
	"UTF-16BE": func(s string) []byte { return wide(binary.BigEndian, s) },
}

func saved(t *testing.T, raw []byte) string {
	path := filepath.Join(t.TempDir(), "file")
	must(0, os.WriteFile(path, raw, 0o600))
	return path
}

func TestFilesAreReadAndEditedAsTheyWereSaved(t *testing.T) {
	a, b, c := signer(1).Public(), signer(2).Public(), signer(3).Public()
	rest, pem := "# café\n\n  "+pubkey.Format(b)+" # second\n", signer(1).Rotate(signer(2).Key).PEM()
	for name, save := range editors {
		path := saved(t, save(pubkey.Format(a)+"\n"+rest+pubkey.Format(a)+" # twice\n"))
		if got := must(ReadKeys(path)); !reflect.DeepEqual(got, []ed25519.PublicKey{a, b, a}) {
			t.Errorf("%s: read %d keys", name, len(got))
		}
		must(SetTrusted(path, c, true))
		must(SetTrusted(path, a, false))
		if got := must(os.ReadFile(path)); !bytes.Equal(got, save(rest+pubkey.Format(c)+"\n")) {
			t.Errorf("%s: the list is now %q", name, got)
		}
		if s, err := ParseSigner(save("# café\n" + strings.ReplaceAll(string(pem), "\n", " \n  "))); err != nil || !bytes.Equal(s.PEM(), pem) {
			t.Errorf("%s: the key file gave %v", name, err)
		}
		for _, content := range []string{"7", "7\n", " v7 \n\n", "# café\nV007 # built today\n"} {
			if got, err := ReadVersion(saved(t, save(content))); got != 7 {
				t.Errorf("%s: %q reads as %d, %v", name, content, got, err)
			}
		}
	}
}

func TestAVersionThatIsNotOneWholeNumberSaysWhatToDo(t *testing.T) {
	for content, words := range map[string]string{
		"": "is empty; write", "1.2.3": "1002003 for 1.2.3", "v7.0": "1002003", "7\n8": "has 2 lines", "-7": "such as 7",
		"7 8": "such as 7", "\x00\x00": "such as 7", "9007199254740992": "over the highest",
	} {
		if got, err := ReadVersion(saved(t, []byte(content))); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("%q reads as %d, %v", content, got, err)
		}
	}
}

func TestALinkToTheKeyListIsKeptThoughItsPartitionIsLate(t *testing.T) {
	dir := t.TempDir()
	link := filepath.Join(dir, "keys")
	if err := os.Symlink("data/keys", link); err != nil {
		t.Skip(err)
	}
	if _, err := SetTrusted(link, signer(1).Public(), true); err == nil || !strings.Contains(err.Error(), "create or mount") {
		t.Errorf("with no partition: %v", err)
	}
	must(0, os.Mkdir(filepath.Join(dir, "data"), 0o700))
	if must(SetTrusted(link, signer(1).Public(), true)); len(must(ReadKeys(filepath.Join(dir, "data", "keys")))) != 1 {
		t.Error("the link was replaced")
	}
}

func TestPowerCutAtEveryStepOfPackingAndTrusting(t *testing.T) {
	d, image := disktest.New(t), must(io.ReadAll(random(1000)))
	must(SetTrusted(filepath.Join(d.Dir, "keys"), signer(1).Public(), true))
	d.Settle()
	must(SetTrusted(filepath.Join(d.Dir, "keys"), signer(2).Public(), true))
	trusted := d.Step()
	must(Pack(filepath.Join(d.Dir, "out", "7"), signer(1), Description{Version: 7}, bytes.NewReader(image)))
	cuts := 0
	for cut := range d.Cuts() {
		cuts++
		if keys, err := ReadKeys(filepath.Join(cut.Dir, "keys")); len(keys) == 0 || cut.Step >= trusted && len(keys) != 2 {
			t.Fatalf("%v: %d keys, %v", cut, len(keys), err)
		}
		got, _ := os.ReadFile(filepath.Join(cut.Dir, "out", "7", "image"))
		if _, err := Load(filepath.Join(cut.Dir, "out", "7")); err == nil && !bytes.Equal(got, image) || err != nil && cut.Step == d.Step() {
			t.Fatalf("%v: an image of %d bytes, and %v", cut, len(got), err)
		}
	}
	t.Logf("%d power cuts", cuts)
}
