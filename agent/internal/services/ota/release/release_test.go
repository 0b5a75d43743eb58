package release

import (
	"bytes"
	"crypto/ed25519"
	"encoding/hex"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/bcdir/bcdir/agent/internal/syntax/pubkey"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func signer(seed byte) Signer {
	return Signer{Key: ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))}
}

func random(size int64) io.Reader { return io.LimitReader(rand.NewChaCha8([32]byte{}), size) }

func goldenManifest() []byte {
	return must(hex.DecodeString(strings.Join(strings.Fields(string(must(os.ReadFile("testdata/manifest-v1.hex")))), "")))
}

func TestTheFormatsAndTheCutsAreFixed(t *testing.T) {
	s, dir := signer(1).Rotate(signer(2).Key), t.TempDir()
	m := must(Pack(dir, s, Description{7, []string{"obu-a", "obu-b"}, "root.fs.raucb"}, iotest.HalfReader(random(4e6))))
	if written := must(os.ReadFile(filepath.Join(dir, ManifestName))); !bytes.Equal(written, goldenManifest()) || !bytes.Equal(m.Bytes(), written) {
		t.Errorf("the manifest is now %x", written)
	}
	if m.Version != 7 || m.Size != 4e6 || m.ImageName() != "image.raucb" || !m.Fits("obu-b") || m.Fits("") || !m.Rotations[0].From.Equal(signer(1).Public()) {
		t.Errorf("it reads as %+v", m.Head)
	}
	text := must(os.ReadFile("testdata/test-key-v1.pem"))
	for _, form := range [][]byte{text, append([]byte("\uFEFF"), bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n"))...)} {
		if !bytes.Equal(must(ParseSigner(form)).PEM(), s.PEM()) || !bytes.Equal(s.PEM(), text) {
			t.Errorf("the key file is now %s", s.PEM())
		}
	}
	if _, err := ParseSigner(text[:len(text)-40]); err == nil {
		t.Error("a key file lost its rotation without a word")
	}
	if _, err := ParseSigner(bytes.ReplaceAll(text, []byte(proofBlock), []byte(proofBlock+" 2"))); err == nil || !strings.Contains(err.Error(), "newer release") {
		t.Errorf("a newer key file gave %v", err)
	}
}

func TestNoByteOfAManifestCanChange(t *testing.T) {
	raw := goldenManifest()
	for i := range raw {
		changed := slices.Clone(raw)
		changed[i] ^= 1
		for _, bad := range [][]byte{changed, raw[:i]} {
			if _, err := Parse(bad); err == nil {
				t.Fatalf("took a change at byte %d", i)
			}
		}
	}
}

func TestEvenASignedManifestMustKeepTheLimits(t *testing.T) {
	one := []Fragment{{Size: 1}}
	for words, raw := range map[string][]byte{
		"version 0":         Head{Size: 1}.sign(signer(1), one),
		"extension":         Head{Version: 1, Size: 1, suffix: "./../x"}.sign(signer(1), one),
		"use 1 to 64":       Head{Version: 1, Size: 1, Hardware: []string{"\x1b"}}.sign(signer(1), one),
		"format's limits":   Head{Version: 1, Size: MaxImage + 1}.sign(signer(1), one),
		"make 1 bytes":      Head{Version: 1, Size: 2}.sign(signer(1), one),
		"of 4294967295 byt": Head{Version: 1, Size: 1<<32 - 1}.sign(signer(1), []Fragment{{Size: 1<<32 - 1}}),
	} {
		if _, err := Parse(raw); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("%s: got %v", words, err)
		}
	}
	largest := Head{Version: maxVersion, Size: MaxImage, Hardware: slices.Repeat([]string{strings.Repeat("x", 64)}, maxHardware)}
	s := signer(0)
	for i := range byte(2 * maxProofs) {
		s = s.Rotate(signer(i + 1).Key)
	}
	raw := largest.sign(s, slices.Repeat([]Fragment{{Size: minFragment}}, maxFragments))
	if m := must(Read(bytes.NewReader(raw), int64(len(raw)))); m.Fragments[maxFragments-1].Offset != MaxImage-minFragment {
		t.Error("the last fragment of 4 GiB is misplaced")
	}
}

func TestPackLeavesNothingOfAFailureAndReplacesNothing(t *testing.T) {
	dir := t.TempDir()
	for _, image := range []io.Reader{random(0), iotest.ErrReader(io.ErrClosedPipe)} {
		if _, err := Pack(dir, signer(1), Description{Version: 1}, image); err == nil {
			t.Error("packed nothing")
		}
	}
	must(Pack(dir, signer(1), Description{Version: 1, FileName: "odd.né"}, random(1)))
	if _, err := Pack(dir, signer(1), Description{Version: 2}, random(1)); !errors.Is(err, ErrUnfit) || must(Load(dir)).Version != 1 {
		t.Error(err)
	}
}

func TestTrustFollowsRotationsOnlyForwards(t *testing.T) {
	head := func(s Signer) Head { return must(ParseHead(Head{Version: 1, Size: 1}.sign(s, []Fragment{{Size: 1}}))) }
	a := signer(1)
	b := a.Rotate(signer(2).Key)
	trust := Trust{Keys: []ed25519.PublicKey{a.Public()}}
	trust.Learned = must(trust.Check(head(b)))
	for name, s := range map[string]Signer{
		"the old key": a, "a fork from it": a.Rotate(signer(3).Key), "a way back": b.Rotate(a.Key), "a stranger's heir": signer(4).Rotate(signer(5).Key),
	} {
		if _, err := trust.Check(head(s)); err == nil {
			t.Errorf("trusted %s", name)
		}
	}
	if learned := must(trust.Check(head(b.Rotate(signer(3).Key)))); len(learned) != 2 {
		t.Errorf("learned %v", learned)
	}
	if _, err := (Trust{Learned: trust.Learned}).Check(head(b)); err == nil {
		t.Error("a successor outlived the removal of its key")
	}
}

func TestTheKeyListKeepsOtherLines(t *testing.T) {
	path, a, b := filepath.Join(t.TempDir(), "keys"), signer(1).Public(), signer(2).Public()
	text := "# café\r\n\r\n " + pubkey.Format(a) + " # first"
	if err := os.WriteFile(path, []byte("\uFEFF"+text), 0o600); err != nil {
		t.Fatal(err)
	}
	if must(SetTrusted(path, a, true)) || !must(SetTrusted(path, b, true)) || len(must(ReadKeys(path))) != 2 ||
		!must(SetTrusted(path, b, false)) || string(must(os.ReadFile(path))) != "\uFEFF"+text+"\r\n" {
		t.Errorf("the file has %q", must(os.ReadFile(path)))
	}
	if _, err := ReadKeys("testdata/test-key-v1.pem"); err == nil || !strings.Contains(err.Error(), "line 1") {
		t.Error(err)
	}
}

func FuzzParse(f *testing.F) {
	raw := goldenManifest()
	f.Add(raw)
	f.Add(append(raw[:10:10], bytes.Repeat([]byte{0xff}, 5000)...))
	f.Add(must(os.ReadFile("testdata/test-key-v1.pem")))
	f.Add([]byte(pubkey.Format(signer(1).Public())))
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := Parse(data); err == nil && !bytes.Equal(m.Bytes(), data) {
			t.Error("a manifest does not read back")
		}
		if s, err := ParseSigner(data); err == nil && !must(ParseSigner(s.PEM())).Key.Equal(s.Key) {
			t.Error("a key file does not read back")
		}
		if key, err := ParseKey(string(data)); err == nil && len(key) != ed25519.PublicKeySize {
			t.Error("took part of a key")
		}
	})
}

// Adding a key to a list and removing it again leaves the keys as they were, and a list that is refused untouched.
func FuzzKeyList(f *testing.F) {
	f.Add("\uFEFF# caf\xe9\r\n\r\n " + pubkey.Format(signer(1).Public()) + " # first")
	f.Add("bcdir2" + pubkey.Format(signer(1).Public())[6:])
	added, path := signer(2).Public(), filepath.Join(f.TempDir(), "keys")
	f.Fuzz(func(t *testing.T, text string) {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil || len(text) > MaxTextFile-300 {
			t.Skip(err)
		}
		before, refused := ReadKeys(path)
		if changed, err := SetTrusted(path, added, true); refused != nil || !changed {
			if (err == nil) != (refused == nil) || string(must(os.ReadFile(path))) != text {
				t.Errorf("reading gave %v, and adding %v", refused, err)
			}
			return
		}
		if !reflect.DeepEqual(must(ReadKeys(path)), append(before, added)) || !must(SetTrusted(path, added, false)) || len(must(ReadKeys(path))) != len(before) {
			t.Errorf("the list is now %q", must(os.ReadFile(path)))
		}
	})
}

func TestDeclaredSizesAndLearnedRotationsHaveBounds(t *testing.T) {
	if _, err := Read(random(MaxManifest+1), MaxManifest+1); err == nil || !strings.Contains(err.Error(), "at most") {
		t.Errorf("a long manifest gave %v", err)
	}
	if _, err := ParseHead(Head{Version: 1, Size: MaxImage}.sign(signer(1), make([]Fragment, maxFragments+1))); err == nil {
		t.Error("took too many fragments")
	}
	rotated := must(ParseHead(Head{Version: 1, Size: 1}.sign(signer(1).Rotate(signer(2).Key), []Fragment{{Size: 1}})))
	if _, err := (Trust{Keys: []ed25519.PublicKey{signer(1).Public()}, Learned: make([]Rotation, maxLearned)}).Check(rotated); err == nil {
		t.Error("learned too many rotations")
	}
}
