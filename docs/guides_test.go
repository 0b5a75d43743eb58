//go:build unix

package docs

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

var guides = flag.Bool("guides", false, "run the commands of the README and the guides, which needs bash, curl and mosquitto")

// The pages of a batch run side by side, each on ports of its own. Those that measure deadlines
// come last, because a compiler on the same cores makes them miss, and by then all is compiled.
// The board's guide needs a board, so it is not here.
var batches = [][]string{
	{"guides/update.md", "guides/program.md", "guides/mqtt.md"},
	{"../README.md", "guides/trial.md"},
}

const (
	// patience covers compiling the programs, and ends a loop that waits for something that never comes.
	patience = 5 * time.Minute
	// boundary parts the output of one step from that of the next.
	boundary = "\n@@ next step @@\n"
)

// TestTheGuidesWork types each page's commands into one shell, as a reader would.
func TestTheGuidesWork(t *testing.T) {
	if !*guides {
		t.Skip("needs -guides")
	}
	for _, pages := range batches {
		var all sync.WaitGroup // t.Parallel would run only as many as there are cores
		for _, name := range pages {
			all.Go(func() { t.Run(filepath.Base(name), func(t *testing.T) { follow(t, name) }) })
		}
		all.Wait()
	}
}

func follow(t *testing.T, name string) {
	page, err := os.ReadFile(name)
	steps := stepsOf(string(page))
	if len(steps) == 0 {
		t.Fatalf("the page has no commands: %v", err)
	}
	script := "set -e\n"
	for _, s := range steps {
		script += fmt.Sprintf("%s\nprintf %q\n", s.commands, boundary)
	}
	output, err := runInShell(t, script)
	printed := strings.Split(output, boundary)
	if err != nil {
		failed := min(len(printed), len(steps)) - 1
		t.Fatalf("%v in these commands:\n%s\nThey printed:\n%s", err, steps[failed].commands, printed[failed])
	}
	for i, s := range steps {
		if line := s.missingFrom(printed[i]); line != "" {
			t.Errorf("these commands:\n%s\ndid not print %q, but:\n%s", s.commands, line, printed[i])
		}
	}
}

// runInShell runs a script at the root of the checkout, and then ends whatever the script left running.
func runInShell(t *testing.T, script string) (string, error) {
	dir := t.TempDir()
	output, err := os.Create(filepath.Join(dir, "output")) // a pipe would be held open by the background jobs
	if err != nil {
		return "", err
	}
	defer output.Close()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	shell := exec.CommandContext(ctx, "bash", "-c", script)
	shell.Dir, shell.Env, shell.Stdout, shell.Stderr = "..", append(os.Environ(), "TMPDIR="+dir), output, output
	shell.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := shell.Start(); err != nil {
		return "", err
	}
	err = shell.Wait()
	_ = syscall.Kill(-shell.Process.Pid, syscall.SIGKILL) // the group may be empty
	printed, _ := os.ReadFile(output.Name())              // if this fails, the promised lines are missed
	return string(printed), err
}
