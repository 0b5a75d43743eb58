package main

import (
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
)

func TestTheDemoShowsAMeteredPathTakingOver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		text := succeed(t, "demo", "--cut", "--link", "clean", "--second-link", "clean", "--second-metered", "--deadline", "400ms")
		for _, row := range []string{`bcdir +4-8 s +up .* (100|9\d)% +\d%`, `bcdir +8-13 s +cut .* 1?\d% +(100|[89]\d)%`, `bcdir +13-18 s +back .* (100|[789]\d)% +[12]?\d%`} {
			if !regexp.MustCompile(row).MatchString(text) || strings.Count(text, "\nstream/radio ") != 3 {
				t.Errorf("no row %q, or not three of the stream, in:\n%s", row, text)
			}
		}
	})
}
