package main

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestAFileThatChangesIsReadWholeOrNotAtAll(t *testing.T) {
	content := randomBytes(300_000)
	writeAt := func(offset int) func(string) error {
		return func(path string) error {
			f := must(os.OpenFile(path, os.O_WRONLY, 0))
			_, err := f.WriteAt([]byte("changed"), int64(offset))
			return errors.Join(err, f.Close())
		}
	}
	for name, c := range map[string]struct {
		change func(path string) error
		want   string
	}{
		"appended to":          {writeAt(len(content)), ""},
		"rotated by renaming":  {func(p string) error { return errors.Join(os.Rename(p, p+".1"), os.WriteFile(p, nil, 0o600)) }, ""},
		"truncated":            {func(p string) error { return os.Truncate(p, 10) }, "shrank"},
		"changed where read":   {writeAt(0), "was rewritten"},
		"changed where unread": {writeAt(200_000), "was rewritten"},
		"written anew, longer": {func(p string) error { return os.WriteFile(p, randomBytes(400_001), 0o600) }, "was rewritten"},
	} {
		for _, redirected := range []bool{false, true} {
			path := writeFile(t, "live.log", content)
			if err := os.Chtimes(path, time.Time{}, time.Now().Add(-time.Hour)); err != nil {
				t.Fatal(err)
			}
			stdin, operand := must(os.Open(path)), path
			defer stdin.Close()
			if redirected {
				operand = "-"
			}
			in := must((&shell{stdin: stdin}).open(operand))
			defer in.Close()
			got := must(io.ReadAll(io.LimitReader(in, 1000)))
			if err := c.change(path); err != nil {
				t.Fatal(err)
			}
			rest, err := io.ReadAll(in)
			got = append(got, rest...)
			if c.want == "" && (err != nil || !bytes.Equal(got, content)) || c.want != "" && (err == nil || !strings.Contains(err.Error(), c.want) || len(got) >= len(content)) {
				t.Errorf("%s, read from %s: %d bytes, %v", name, operand, len(got), err)
			}
			if _, err := io.ReadAll(finished{in}); name == "appended to" && err == nil {
				t.Error("an image that is still growing would be signed")
			}
		}
	}
}

func TestASmallFileIsCheckedForChangeToo(t *testing.T) {
	for _, size := range []int{20, os.Getpagesize()} {
		path := writeFile(t, "position", randomBytes(size))
		in := must(new(shell).open(path))
		defer in.Close()
		if err := os.Truncate(path, 10); err != nil {
			t.Fatal(err)
		}
		if got, err := io.ReadAll(in); err == nil || !strings.Contains(err.Error(), "shrank") {
			t.Errorf("of %d bytes, %d were read: %v", size, len(got), err)
		}
	}
	short := must(os.Open(writeFile(t, "mtu", []byte("1500\n"))))
	defer short.Close()
	if hasSize(short, 0) || hasSize(short, int64(os.Getpagesize())) {
		t.Error("the size that a file in /proc or /sys claims is believed")
	}
}

func TestAKeyThatWasIndentedOrJoinedIsTheSameKey(t *testing.T) {
	u := newUnit(t, "obu")
	path, want := filepath.Join(u.dir, "agent.key"), succeed(t, u.with("id")...)
	clean := string(must(os.ReadFile(path)))
	for _, lineEnd := range []string{"\n\t  ", " ", "", "\n\n"} {
		if err := os.WriteFile(path, []byte(lineEnd+strings.ReplaceAll(clean, "\n", lineEnd)), 0o600); err != nil {
			t.Fatal(err)
		}
		if got := succeed(t, u.with("id")...); got != want {
			t.Errorf("with %q between its lines, the key is %s", lineEnd, got)
		}
	}
}
