package pubkey

import (
	"strings"
	"testing"
)

func TestADamagedPublicKeyIsRefused(t *testing.T) {
	key := Format(make([]byte, 32))
	if _, err := Parse(key); err != nil {
		t.Fatal(err)
	}
	for i := range key {
		for _, text := range []string{key[:i], key[:i] + "z" + key[i+1:], key[:i] + strings.Repeat("=", len(key)-i)} {
			if _, err := Parse(text); err == nil && text != key {
				t.Errorf("%s was accepted", text)
			}
		}
	}
}

// A key has one spelling, but for case and the space around it, and no error repeats what was pasted.
func FuzzParse(f *testing.F) {
	key := Format(make([]byte, 32))
	for _, seed := range []string{key, " " + strings.ToUpper(key) + "\r\n", key[:len(key)-8] + "aa======", key[:20] + "\n" + key[21:], "bcdir2" + key[6:]} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		key, err := Parse(text)
		if err == nil && (len(key) != 32 || Format(key) != strings.ToLower(strings.TrimSpace(text))) {
			t.Errorf("took it as %x", key)
		}
		if err != nil && len(text) >= keyLength && strings.Contains(err.Error(), text[len(keyPrefix):]) && !strings.Contains(text, " ") {
			t.Errorf("the error repeats it: %v", err)
		}
		if raw := []byte(text + strings.Repeat("\x00", 32))[:32]; !roundTrips(raw) {
			t.Errorf("%x does not read back", raw)
		}
	})
}

func roundTrips(key []byte) bool {
	again, err := Parse(Format(key))
	return err == nil && string(again) == string(key)
}

func TestAKeyOfANewerVersionIsRefused(t *testing.T) {
	if _, err := Parse("bcdir2" + Format(make([]byte, 32))[len(keyPrefix):]); err == nil || !strings.Contains(err.Error(), "starts with bcdir1") {
		t.Error(err)
	}
}
