//go:build unix

package compat

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"
)

var (
	built = flag.String("built", "", "the `folder` in which .ci/compat has built each release")
	write = flag.Bool("write", false, "write the golden files and names of each release that has none")
)

// patience bounds every wait. It is long because the machine may be busy.
const patience = 2 * time.Minute

// build is one version of the project.
type build struct {
	name   string
	source string // the root of its module
	bin    string // the folder that holds its bcdir and lab
}

// scratch holds today's binaries.
var scratch string

func TestMain(m *testing.M) {
	scratch = must(os.MkdirTemp("", "compat"))
	defer os.RemoveAll(scratch)
	m.Run()
}

var buildToday = sync.OnceValues(func() (build, error) {
	b := build{"today", must(filepath.Abs("..")), scratch}
	// Go caches a test's result until a file that the test itself looked at changes.
	for _, path := range b.goFiles() {
		must(os.Stat(path))
	}
	cmd := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-s -w", "-o", b.bin, "./agent/cmd/bcdir", "./lab")
	cmd.Dir = b.source
	if output, err := cmd.CombinedOutput(); err != nil {
		return b, fmt.Errorf("building today's binaries: %w\n%s", err, output)
	}
	return b, nil
})

func today(t *testing.T) build {
	t.Helper()
	b, err := buildToday()
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// eachRelease runs test for each line of the file "releases". A release has
// binaries and source only under -built.
func eachRelease(t *testing.T, test func(*testing.T, build)) {
	names := strings.Fields(read(t, "releases"))
	if len(names) == 0 {
		t.Fatal("compat/releases lists no release")
	}
	for _, name := range names {
		t.Run(name, func(t *testing.T) {
			test(t, build{name, filepath.Join(*built, name, "source"), filepath.Join(*built, name)})
		})
	}
}

// eachBuiltRelease is eachRelease for a test that runs the release's binaries.
func eachBuiltRelease(t *testing.T, test func(*testing.T, build)) {
	if *built == "" {
		t.Skip("this needs the releases' binaries: run .ci/compat, which builds them from git history")
	}
	eachRelease(t, test)
}

// testdata returns the path of something that the release wrote.
func (b build) testdata(name string) string { return filepath.Join("testdata", b.name, name) }

// command prepares a program of the build. No BCDIR_ variable of the caller's reaches it.
func (b build) command(ctx context.Context, dir, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, filepath.Join(b.bin, program), args...)
	cmd.Dir, cmd.Env = dir, []string{"PATH=" + os.Getenv("PATH")}
	return cmd
}

// try runs a command line, such as "bcdir version", in dir, and returns its standard output.
func (b build) try(t *testing.T, dir, line string) (string, error) {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	words := strings.Fields(line)
	var stderr bytes.Buffer
	cmd := b.command(ctx, dir, words[0], words[1:]...)
	cmd.Stderr = &stderr
	output, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s (%s): %w\n%s", line, b.name, err, &stderr)
	}
	return strings.TrimSpace(string(output)), err
}

// run is try for a command that must succeed.
func (b build) run(t *testing.T, dir, line string) string {
	t.Helper()
	output, err := b.try(t, dir, line)
	check(t, err)
	return output
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(path...))
	check(t, err)
	return string(content)
}

func save(t *testing.T, content string, path ...string) {
	t.Helper()
	check(t, os.WriteFile(filepath.Join(path...), []byte(content), 0o600))
}

// content returns size bytes of numbered lines, which differ for each label.
func content(label string, size int) string {
	var b strings.Builder
	for line := 0; b.Len() < size; line++ {
		fmt.Fprintf(&b, "%-117s %9d\n", label, line)
	}
	return b.String()[:size]
}
