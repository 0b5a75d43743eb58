//go:build unix

package install

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"os/signal"
	"strings"
	"sync"
	"syscall"
	"time"
)

const (
	supervisorFlag = "--run-installer"
	// lockDescriptor is where the supervisor inherits the lock.
	lockDescriptor = 3

	maxOutput = 300
	pollEvery = 50 * time.Millisecond
	savePause = time.Second
)

// SuperviseIfAsked never returns in a process that a Monitor started as a
// supervisor. A program that starts jobs must call it before anything else.
func SuperviseIfAsked() {
	if len(os.Args) != 4 || os.Args[1] != supervisorFlag {
		return
	}
	job := Job{Dir: os.Args[2], Image: os.Args[3]}
	if json.NewDecoder(os.Stdin).Decode(&job) != nil {
		os.Exit(2)
	}
	syscall.CloseOnExec(lockDescriptor) // a daemon that the installer leaves must not hold the lock
	supervise(job, os.NewFile(lockDescriptor, lockName))
	os.Exit(0)
}

// A supervisor runs one job.
type supervisor struct {
	Job
	lock    *os.File
	signals chan os.Signal
	output  tail
	// drained is closed once no process can print any more.
	drained chan struct{}
}

func supervise(job Job, lock *os.File) {
	s := &supervisor{Job: job, lock: lock, signals: make(chan os.Signal, 1), drained: make(chan struct{})}
	// A signal that is meant for the agent must not end the supervisor. It is
	// caught and not ignored, because the installer would inherit the ignoring.
	signal.Notify(s.signals, syscall.SIGTERM, syscall.SIGINT, syscall.SIGHUP)
	folder, err := os.Open(job.Dir)
	if err != nil {
		return
	}
	result := Result{Run: job.Run, Boot: job.Boot}
	result.Verdict, result.Reason = s.run()
	// The result belongs in the folder that the job began in, wherever that is
	// now. Losing it would run the installer again, so this waits for the disk.
	for folder.Chdir() == nil {
		if err := result.Save("."); err == nil || errors.Is(err, fs.ErrNotExist) {
			break
		}
		time.Sleep(savePause)
	}
	session{}.save(lock)
	_ = syscall.Flock(int(lock.Fd()), syscall.LOCK_UN) // exiting unlocks too
	// A daemon that was left running may print, so the pipe is read for as long as
	// it is open. The folder is let go, so that it can be unmounted.
	_, _, _ = lock.Close(), folder.Close(), os.Chdir("/")
	<-s.drained
}

// run returns once the installer has succeeded, or once nothing is left of it.
func (s *supervisor) run() (verdict Verdict, reason string) {
	own := session{Boot: s.Boot, ID: os.Getpid(), parent: true}
	own.save(s.lock)
	cmd, verdicts, err := s.start()
	if err != nil {
		close(s.drained)
		return Retry, fmt.Sprintf("cannot start the installer: %v", err)
	}
	own.Installer = cmd.Process.Pid
	own.save(s.lock)
	ended := make(chan struct{})
	go func() {
		_ = cmd.Wait() // the exit status is in cmd.ProcessState
		close(ended)
	}()
	select {
	case <-ended:
	case <-time.After(s.timeout()):
		s.stop(own)
		<-ended
		return Failed, fmt.Sprintf("%s was stopped after %v%s", cmd.Args[0], s.timeout(), &s.output)
	}
	status := cmd.ProcessState.ExitCode()
	if verdict = cmp.Or(verdicts[status], Failed); verdict == Done || verdict == Reboot {
		return verdict, ""
	}
	s.stop(own)
	// A shutdown signals every process, in any order. A shell reports a signal as a status above 128.
	if status < 0 || status > 128 && verdicts[status] == "" {
		select {
		case <-s.signals:
			return Interrupted, ""
		case <-time.After(4 * pollEvery):
		}
	}
	return verdict, fmt.Sprintf("%s ended with %v%s", cmd.Args[0], cmd.ProcessState, &s.output)
}

func (s *supervisor) start() (*exec.Cmd, map[int]Verdict, error) {
	words, verdicts, err := s.arguments(s.Image, s.Version)
	if err != nil {
		return nil, nil, err
	}
	from, to, err := os.Pipe()
	if err != nil {
		return nil, nil, err
	}
	defer to.Close()
	cmd := exec.Command(words[0], words[1:]...)
	// The installer leads a group only where it must, because setsid(1) would then return without waiting.
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = to, to, &syscall.SysProcAttr{Setpgid: !hasProc()}
	// The installer holds the reading end too, so that it gets no SIGPIPE if the supervisor is killed.
	cmd.ExtraFiles = []*os.File{from}
	if err := cmd.Start(); err != nil {
		// The kernel says the same of a missing interpreter as of a missing program.
		if _, missing := os.Stat(cmd.Path); missing == nil && errors.Is(err, fs.ErrNotExist) {
			err = fmt.Errorf("the interpreter of %s is missing; check its first line, and save a script with LF line ends", cmd.Path)
		}
		return nil, nil, err
	}
	go func() {
		_, _ = io.Copy(&s.output, from) // an error ends the output as its end does
		close(s.drained)
	}()
	return cmd, verdicts, nil
}

// stop ends every process of the installer, so that none can overlap the next
// job, and then waits a moment for their last words.
func (s *supervisor) stop(own session) {
	own.signal(syscall.SIGTERM)
	for start := time.Now(); len(own.members()) > 0; time.Sleep(pollEvery) {
		if time.Since(start) >= s.grace() {
			own.signal(syscall.SIGKILL)
		}
	}
	select {
	case <-s.drained:
	case <-time.After(time.Second):
	}
}

// tail keeps the end of what a program prints.
type tail struct {
	mu   sync.Mutex
	text []byte
}

func (t *tail) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.text = append(t.text, p[max(0, len(p)-maxOutput):]...)
	t.text = t.text[max(0, len(t.text)-maxOutput):]
	return len(p), nil
}

func (t *tail) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	if words := strings.Fields(strings.ToValidUTF8(string(t.text), "")); len(words) > 0 {
		return ": " + strings.Join(words, " ")
	}
	return ""
}
