//go:build unix

package install

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const lockName = "installer.lock"

// A Monitor starts jobs, and follows the one that is running, whichever agent
// started it. The zero value is ready for use, by one goroutine.
type Monitor struct {
	// lock stays open while a job runs, so that the job is still seen if the folder is replaced.
	lock   *os.File
	seenAt time.Time
	// stoppedAt is when a job that has lost its supervisor was told to stop.
	stoppedAt time.Time
}

// Start begins a job, and calls ended from another goroutine when its supervisor exits.
func (m *Monitor) Start(job Job, ended func()) error {
	lock, err := os.OpenFile(filepath.Join(job.Dir, lockName), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	defer lock.Close()
	// The supervisor inherits the lock, so there is no moment at which a job runs without it.
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		return fmt.Errorf("lock %s: %w", lock.Name(), err)
	}
	settings, err := json.Marshal(job)
	if err != nil {
		return err
	}
	self := "/proc/self/exe" // this very program, even after an installer has replaced its file
	if _, err := os.Stat(self); err != nil {
		if self, err = os.Executable(); err != nil {
			return err
		}
	}
	cmd := &exec.Cmd{
		Path: self, Args: []string{"bcdir-supervisor", supervisorFlag, job.Dir, job.Image},
		Stdin: bytes.NewReader(settings), ExtraFiles: []*os.File{lock}, SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	m.Close()
	if m.lock, err = os.Open(lock.Name()); err != nil {
		return err
	}
	m.seenAt = time.Now()
	if err := cmd.Start(); err != nil {
		return err
	}
	go func() {
		_ = cmd.Wait() // only the stored result counts
		ended()
	}()
	return nil
}

// Running reports whether a job is running in dir. With true, an error says that
// the job is overdue.
func (m *Monitor) Running(in Installer, dir, boot string) (bool, error) {
	if m.lock == nil {
		lock, err := os.Open(filepath.Join(dir, lockName))
		if errors.Is(err, fs.ErrNotExist) {
			return false, nil
		} else if err != nil {
			return false, err
		}
		m.lock, m.seenAt = lock, time.Now()
	}
	supervised := errors.Is(syscall.Flock(int(m.lock.Fd()), syscall.LOCK_SH|syscall.LOCK_NB), syscall.EWOULDBLOCK)
	_ = syscall.Flock(int(m.lock.Fd()), syscall.LOCK_UN) // it was only a look
	s := loadSession(m.lock)
	if own, _ := unix.Getsid(0); s.ID != 0 && own == s.ID {
		_, _ = syscall.Setsid() // an agent that the installer started must not be stopped with it
	}
	if !supervised && (s.ID == 0 || s.Boot != boot || !m.superviseOrphan(in, s)) {
		if s.ID != 0 {
			_ = os.Truncate(m.lock.Name(), 0) // another process may get the session's number
		}
		m.Close()
		return false, nil
	}
	if time.Since(m.seenAt) > in.timeout()+time.Minute {
		return true, fmt.Errorf("the installer has outlasted its %v, and cannot be stopped; end the processes of session %d, or reboot", in.timeout(), s.ID)
	}
	return true, nil
}

// superviseOrphan stands in for a supervisor that was killed, and reports whether
// anything is left of its job. The exit status is lost, so the job is treated as one that failed.
func (m *Monitor) superviseOrphan(in Installer, s session) bool {
	members := s.members()
	if len(members) == 0 || slices.Contains(members, s.ID) { // a living leader is a stranger who got the number
		return false
	}
	installing := s.Installer == 0 || slices.Contains(members, s.Installer) || members[0] < 0
	switch {
	case installing && time.Since(m.seenAt) < in.timeout():
	case m.stoppedAt.IsZero():
		m.stoppedAt = time.Now()
		s.signal(syscall.SIGTERM)
	case time.Since(m.stoppedAt) >= in.grace():
		s.signal(syscall.SIGKILL)
	}
	return true
}

// Close stops following a job. The job goes on.
func (m *Monitor) Close() {
	if m.lock != nil {
		m.lock.Close()
	}
	*m = Monitor{}
}
