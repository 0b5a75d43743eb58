package cmdline

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/spf13/pflag"
)

func TestNothingOnACommandLineIsDropped(t *testing.T) {
	for line, want := range map[string]string{
		"--to a --to b":                       "given twice",
		"--json --json=false":                 "given twice",
		"--to=":                               "--to is empty",
		"--scheme a --scheme=":                "--scheme is empty",
		"--to --json":                         "is a flag",
		"--to a ":                             "an argument is empty",
		"--to a --to=a --json --json":         "a [] report.html",
		"--scheme a --to=--json --scheme b x": "--json [a b] report.html",
		"--to --x --html=":                    "--x [] .",
	} {
		flags := pflag.NewFlagSet("", pflag.ContinueOnError)
		to, schemes, html := flags.String("to", "", ""), flags.StringArray("scheme", nil, ""), flags.String("html", "report.html", "")
		flags.Bool("json", false, "")
		AllowEmpty(flags.Lookup("html"))
		err := Parse(flags, strings.Split(line, " "))
		got := fmt.Sprintf("%s %v %s.", *to, *schemes, *html)
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, want) {
			t.Errorf("%q: got %s, want %s", line, got, want)
		}
	}
}

func TestAnOutputReplacesOnlyItsOwnKind(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := errors.Join(os.WriteFile("log", []byte("data"), 0o600), os.WriteFile("page", []byte("own"), 0o600), os.WriteFile("empty", nil, 0o600),
		os.Link("page", "hard"), os.Symlink("page", "soft"), os.Symlink("new", "dangling"), os.Symlink(".", "here")); err != nil {
		t.Fatal(err)
	}
	for files, want := range map[string]string{
		"log>page new empty": "", ">soft": "", ">" + os.DevNull + " " + os.DevNull: "",
		">log": "would replace log", ">.": "directory", ">no/folder": "no such file",
		"page>page": "named twice", "page>hard": "named twice", "soft>page": "named twice", "log here/log>": "named twice",
		">new here/new": "named twice", ">dangling new": "named twice",
	} {
		inputs, paths, _ := strings.Cut(files, ">")
		var outputs []Output
		for path := range strings.FieldsSeq(paths) {
			outputs = append(outputs, Output{"--out", path, func(head string) bool { return head == "own" }})
		}
		if err := CheckFiles(strings.Fields(inputs), outputs...); (err == nil) != (want == "") || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q", files, err, want)
		}
		if left, _ := os.ReadDir("."); len(left) != 7 {
			t.Fatalf("%s left %v", files, left)
		}
	}
}
