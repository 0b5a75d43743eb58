package main

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/spf13/pflag"
)

func TestNoCommandDropsAValue(t *testing.T) {
	for _, c := range commands {
		flags, _ := c.flags(new(shell))
		flags.VisitAll(func(f *pflag.Flag) {
			flag := "--" + f.Name
			refusals := map[string][]string{flag + " is empty": {flag + "="}}
			if _, repeatable := f.Value.(pflag.SliceValue); !repeatable {
				refusals[flag+" is given twice"] = []string{flag + "=1", flag + "=0"}
			}
			for want, args := range refusals {
				if o := call(t, append(strings.Fields(c.name), args...)...); o.status != exitUsage || !strings.Contains(o.stderr, want) {
					t.Errorf("%s %v: %+v", c.name, args, o)
				}
			}
		})
	}
}

func TestNoCommandReplacesTheConfigOrTheKey(t *testing.T) {
	u, authority := newUnit(t, "obu"), t.TempDir()
	key, link, export := filepath.Join(u.dir, "agent.key"), filepath.Join(u.dir, "link"), filepath.Join(u.dir, "learned.json")
	if err := os.Symlink(key, link); err != nil {
		t.Fatal(err)
	}
	for _, path := range []string{u.config, key, link} {
		before := must(os.ReadFile(path))
		if o := call(t, u.with("policy", "export", path)...); o.status != exitUsage || !bytes.Equal(before, must(os.ReadFile(path))) {
			t.Fatalf("an export to %s: %+v", path, o)
		}
	}
	succeed(t, u.with("policy", "export", export)...)
	succeed(t, u.with("policy", "export", export)...)

	succeed(t, "fleet", "init", "--dir", authority)
	enrolment := succeed(t, "fleet", "enrol", "--dir", authority, "--name", "obu", "--role", "obu", "--key", succeed(t, u.with("id")...))
	var stderr buffer
	sh := &shell{stdout: &stderr, stderr: &stderr, environ: []string{"BCDIR_FLEET_ENROLMENT_FILE=" + link}}
	if status := execute(t.Context(), sh, u.with("fleet", "join", enrolment)); status != exitUsage || !strings.Contains(stderr.String(), "would replace") {
		t.Errorf("joining onto the key: status %d, %s", status, &stderr)
	}
}

func TestFilesAndValuesAsPeopleSaveThem(t *testing.T) {
	u, authority := newUnit(t, "obu"), t.TempDir()
	id := strings.TrimSpace(succeed(t, u.with("id")...))
	succeed(t, "fleet", "init", "--dir", authority)
	var enrolment string
	for _, pasted := range []string{id, "\uFEFF" + id + "\r", "\xff\xfe" + id, "“" + id + "”", id[:30] + "\u200b\n  " + id[30:] + "\u00a0"} {
		enrolment = succeed(t, "fleet", "enrol", "--dir", authority, "--name", "obu", "--role", "obu", "--key", pasted)
	}
	succeed(t, u.with("fleet", "join", "\uFEFF'"+strings.TrimSpace(enrolment)+"'\r\n")...)
	export := filepath.Join(u.dir, "learned.json")
	succeed(t, u.with("policy", "export", export)...)
	results := func() string {
		return succeed(t, u.with("check")...) + succeed(t, u.with("id")...) + succeed(t, "fleet", "list", "--dir", authority) + succeed(t, u.with("policy", "import", export)...)
	}
	want := results()
	for _, path := range []string{
		u.config, filepath.Join(u.dir, "agent.key"), filepath.Join(u.dir, "agent.enrolment"), export,
		filepath.Join(authority, "fleet.key"), filepath.Join(authority, "units", "obu.enrolment"),
	} {
		var wide []byte // UTF-16 with no mark, CR line ends and no last newline
		for _, unit := range utf16.Encode([]rune(strings.ReplaceAll(strings.TrimSpace(string(must(os.ReadFile(path)))), "\n", "\r"))) {
			wide = append(wide, byte(unit>>8), byte(unit))
		}
		if err := os.WriteFile(path, wide, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if err := os.WriteFile(filepath.Join(authority, "units", "._obu.enrolment"), []byte{0, 5, 22, 7}, 0o600); err != nil {
		t.Fatal(err)
	}
	if got := results(); got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
}

func TestAStrayCopyInTheFleetsFolderHidesNoUnit(t *testing.T) {
	authority := t.TempDir()
	succeed(t, "fleet", "init", "--dir", authority)
	enrol := func(name string) outcome {
		return call(t, "fleet", "enrol", "--dir", authority, "--name", name, "--role", "obu", "--key", succeed(t, newUnit(t, name).with("id")...))
	}
	if err := os.WriteFile(filepath.Join(authority, "units", "backup.enrolment"), []byte(enrol("car").stdout), 0o600); err != nil {
		t.Fatal(err)
	}
	succeed(t, "fleet", "revoke", "--dir", authority, "car")
	if again, other := enrol("car"), enrol("backup"); again.status != 0 || other.status != exitUsage {
		t.Errorf("a new key for car: %+v; a unit whose file is car's: %+v", again, other)
	}
	succeed(t, "fleet", "revoke", "--dir", authority, "car")
	if list := succeed(t, "fleet", "list", "--dir", authority, "--json"); strings.Count(list, `"revoked":true`) != 2 {
		t.Errorf("car's new key was not revoked: %s", list)
	}
}
