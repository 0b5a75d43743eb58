package install

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/bcdir/bcdir/storage"
)

func init() { SuperviseIfAsked() }

// trial is one job in a folder of its own.
type trial struct {
	*testing.T
	Job
	monitor Monitor
}

func begin(t *testing.T, in Installer) *trial {
	tr := &trial{T: t, Job: Job{Installer: in, Run: "r1", Boot: "b1", Version: 7, Dir: t.TempDir(), Image: "a b; $(c)"}}
	tr.Command = strings.ReplaceAll(tr.Command, "DIR", tr.Dir)
	if err := tr.monitor.Start(tr.Job, func() {}); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(tr.monitor.Close)
	return tr
}

// script runs lines in the job's folder. In them, "await NAME" waits for a file, or for the end of the test.
func script(lines string, timeout time.Duration) Installer {
	const start = `cd DIR; await() { while [ ! -e $1 ] && [ -e installer.lock ]; do sleep 0.02; done; }; `
	return Installer{Command: "sh -c '" + start + lines + "' {image}", Timeout: timeout}
}

func (tr *trial) until(what string, holds func() bool) {
	tr.Helper()
	for start := time.Now(); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Since(start) > time.Minute {
			tr.Fatalf("gave up waiting for %s", what)
		}
	}
}

func (tr *trial) running() bool {
	running, err := tr.monitor.Running(tr.Installer, tr.Dir, tr.Boot)
	if err != nil {
		tr.Fatal(err)
	}
	return running
}

func (tr *trial) ends(want Verdict, words string) {
	tr.Helper()
	tr.until("the end", func() bool { return !tr.running() })
	if r, err := LoadResult(tr.Dir, tr.Job.Run); err != nil || r.Verdict != want || !strings.Contains(r.Reason, words) || len(r.Reason) > 2*maxOutput {
		tr.Fatalf("%s: got %.700v, %v", tr.Command, r, err)
	}
}

// pid waits for a script to write a number to a file.
func (tr *trial) pid(name string) (pid int) {
	tr.Helper()
	tr.until(name, func() bool {
		line, _ := os.ReadFile(filepath.Join(tr.Dir, name))
		pid, _ = strconv.Atoi(strings.TrimSpace(string(line)))
		return pid > 0
	})
	return pid
}

// release ends a script's "await go".
func (tr *trial) release() {
	if err := os.WriteFile(filepath.Join(tr.Dir, "go"), nil, 0o600); err != nil {
		tr.Fatal(err)
	}
}

func (tr *trial) kill(pid int, signal syscall.Signal) {
	if err := syscall.Kill(pid, signal); err != nil {
		tr.Fatal(err)
	}
}

func alive(pid int) bool {
	stat, err := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat")
	return err == nil && !bytes.Contains(stat, []byte(") Z "))
}

func TestEachEndingHasItsVerdict(t *testing.T) {
	crlf := filepath.Join(t.TempDir(), "install.sh")
	if err := os.WriteFile(crlf, []byte("#!/bin/sh\r\nexit 0\r\n"), 0o700); err != nil {
		t.Fatal(err)
	}
	t.Parallel()
	for _, c := range []struct {
		Installer
		want  Verdict
		words string
	}{
		{Installer{Command: `test {image}/{version} = 'a b; $(c)/7'`}, Done, ""},
		{Installer{Preset: "mender", Command: `sh -c "exit 4" {image}`}, Reboot, ""},
		{Installer{Preset: "rauc", Command: `sh -c "exit 2" {image}`}, Retry, "exit status 2"},
		{Installer{Command: `sh -c "seq 100000 >&2; exit 4" {image}`}, Failed, "99999 100000"},
		{Installer{Command: `sh -c "kill -9 $$" {image}`}, Failed, "killed"},
		{Installer{Command: `setsid sh -c "exit 3" {image}`}, Failed, "exit status 3"},
		{Installer{Command: `setsid sh -c "exec sleep 600" {image}`, Timeout: 100 * time.Millisecond}, Failed, "stopped after 100ms"},
		{Installer{Command: `yes {image}`, Timeout: 50 * time.Millisecond}, Failed, "stopped after 50ms"},
		{Installer{Command: "/nowhere/installer {image}"}, Retry, "cannot start"},
		{Installer{Command: crlf + " {image}"}, Retry, "LF line ends"},
	} {
		begin(t, c.Installer).ends(c.want, c.words)
	}
}

func TestNothingIsLeftOfAnInstallerThatHangsOrFails(t *testing.T) {
	t.Parallel()
	for ending, words := range map[string]string{"await never": "was stopped after", "exit 1": "exit status 1"} {
		t.Run(words, func(t *testing.T) {
			t.Parallel()
			// The child ignores SIGTERM, and holds the pipe. The timeout program has a group of its own.
			tr := begin(t, script(`trap "" TERM; await never & echo $! >child; timeout 600 sleep 600 & echo $! >leader; `+ending, 2*time.Second))
			child, leader := tr.pid("child"), tr.pid("leader")
			if tr.ends(Failed, words); alive(child) || alive(leader) {
				t.Error("a process of the installer outlived its job")
			}
		})
	}
}

func TestADaemonOutlivesASuccessAndHoldsNothingUp(t *testing.T) {
	t.Parallel()
	tr := begin(t, script(`(await go; seq 100000 && echo 1 >printed; await never) & echo $! >daemon`, 0))
	tr.ends(Done, "")
	tr.Job.Run, tr.Command = "r2", "false {image}"
	if err := tr.monitor.Start(tr.Job, func() {}); err != nil {
		t.Fatal(err)
	}
	tr.ends(Failed, "exit status 1")
	tr.release()
	if tr.pid("printed"); !alive(tr.pid("daemon")) {
		t.Error("the daemon was stopped")
	}
}

func TestALaterAgentFindsTheJobAndCannotOverlapIt(t *testing.T) {
	t.Parallel()
	tr := begin(t, script(`echo $PPID >supervisor; await go; echo still here`, 0))
	tr.monitor.Close()
	tr.kill(tr.pid("supervisor"), syscall.SIGTERM) // as "killall bcdir" may
	if err := new(Monitor).Start(tr.Job, func() {}); err == nil || !tr.running() {
		t.Fatalf("a second job gave %v", err)
	}
	tr.release()
	tr.ends(Done, "")
	if r, _ := LoadResult(tr.Dir, "r2"); r.Verdict != Interrupted {
		t.Errorf("another run was given the result %+v", r)
	}
}

func TestAShutdownIsAnInterruptionAndNoFailure(t *testing.T) {
	t.Parallel()
	tr := begin(t, script(`echo $PPID >supervisor; await never`, 0))
	tr.kill(-tr.pid("supervisor"), syscall.SIGTERM)
	tr.ends(Interrupted, "")
}

func TestAnInstallerThatLostItsSupervisorIsWaitedForAndTimed(t *testing.T) {
	t.Parallel()
	for _, hangs := range []bool{false, true} {
		tr := begin(t, script(`echo $$ >installer; echo $PPID >supervisor; await go; echo words; echo 1 >finished`, 0))
		installer, supervisor := tr.pid("installer"), tr.pid("supervisor")
		tr.kill(supervisor, syscall.SIGKILL)
		tr.until("the supervisor's end", func() bool { return !alive(supervisor) })
		if tr.monitor.Close(); !tr.running() {
			t.Fatal("a second job could begin")
		}
		if hangs {
			tr.Timeout = time.Millisecond
		} else {
			tr.release()
			tr.pid("finished")
		}
		if tr.ends(Interrupted, ""); alive(installer) {
			t.Error("the installer outlived its job")
		}
	}
}

func TestTheResultWaitsForTheDiskAndFollowsItsFolder(t *testing.T) {
	t.Parallel()
	tr := begin(t, script(`mkdir -p .installer.tmp/in-the-way; echo $$ >installer; await go`, 0))
	installer, moved := tr.pid("installer"), filepath.Join(t.TempDir(), "moved")
	tr.release()
	if err := errors.Join(os.Rename(tr.Dir, moved), os.Mkdir(tr.Dir, 0o700)); err != nil {
		t.Fatal(err)
	}
	tr.until("the installer's end", func() bool { return !alive(installer) })
	if time.Sleep(100 * time.Millisecond); !tr.running() {
		t.Fatal("the job ended with no result")
	}
	if err := os.RemoveAll(filepath.Join(moved, ".installer.tmp")); err != nil {
		t.Fatal(err)
	}
	tr.Dir = moved
	tr.ends(Done, "")
}

func TestTheResultsFormatIsFixed(t *testing.T) {
	r, dir := Result{Run: "r1", Boot: "b1", Verdict: Retry, Reason: "busy"}, t.TempDir()
	err := r.Save(dir)
	written, _ := os.ReadFile(filepath.Join(dir, "installer.0"))
	golden, _ := os.ReadFile("testdata/v1/installer.0")
	if got, _ := LoadResult("testdata/v1", "r1"); err != nil || got != r || !bytes.Equal(written, golden) {
		t.Errorf("it reads as %+v, and is written as %q (%v)", got, written, err)
	}
	err = storage.Open(dir).Save(resultRecord, resultVersion+1, []byte("?"))
	if _, refused := LoadResult(dir, "r1"); err != nil || !errors.Is(refused, storage.ErrNewer) {
		t.Errorf("a newer result gave %v, %v", err, refused)
	}
}
