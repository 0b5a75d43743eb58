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
