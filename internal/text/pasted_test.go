package text

import (
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
)

func TestPEMBoundariesAreFoundWhereverTheyStand(t *testing.T) {
	boundary := regexp.MustCompile(`-----(BEGIN|END) [A-Z0-9 ]+-----`)
	pieces := []string{"-----BEGIN ", "-----END ", "-----", "-----", "-", "KEY", "X509", " ", "\n", "a=", "é"}
	random, found := rand.New(rand.NewPCG(1, 1)), 0
	for range 20_000 {
		var joined strings.Builder
		for range random.IntN(14) {
			joined.WriteString(pieces[random.IntN(len(pieces))])
		}
		s := joined.String()
		want := boundary.ReplaceAllString(s, "\n$0\n")
		if got := setBoundariesApart(s); got != want {
			t.Fatalf("%q became %q, want %q", s, got, want)
		}
		if want != s {
			found++
		}
	}
	if found < 1000 {
		t.Errorf("only %d texts had a boundary", found)
	}
}
