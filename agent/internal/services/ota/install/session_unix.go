//go:build unix

package install

import (
	"bytes"
	"encoding/json"
	"io"
	"os"
	"strconv"
	"strings"
	"syscall"
)

// A session is the processes of one job. The supervisor leads it, and a daemon
// leaves it with setsid. It is kept in the lock file, so that the agent can find
// an installer whose supervisor was killed.
type session struct {
	Boot string `json:"boot"`
	ID   int    `json:"id"`
	// Installer is the installer's process, or zero before it has started.
	Installer int `json:"installer"`
	// parent is set in the supervisor, which alone is sure that Installer names no other process.
	parent bool
}

// save does not sync, because a session means nothing after a reboot. A job goes
// on without it if the disk is full.
func (s session) save(lock *os.File) {
	line, _ := json.Marshal(s)
	_, _ = lock.WriteAt(line, 0)
}

// loadSession reads only the first value, since a longer one may have left its end behind.
func loadSession(lock *os.File) (s session) {
	if json.NewDecoder(io.NewSectionReader(lock, 0, 1024)).Decode(&s) != nil || s.ID < 2 || s.Installer < 0 || s.Installer == 1 {
		return session{}
	}
	return s
}

func hasProc() bool {
	self, _ := os.Readlink("/proc/self")
	return self == strconv.Itoa(os.Getpid())
}

// members returns the session's living processes, without the caller. Where there
// is no /proc, the installer's group stands for them, as a negative number.
func (s session) members() (pids []int) {
	if !hasProc() {
		if s.Installer != 0 && syscall.Kill(-s.Installer, 0) != syscall.ESRCH {
			return []int{-s.Installer}
		}
		return nil
	}
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil || pid == os.Getpid() {
			continue
		}
		// The state, parent, group and session follow the name, which may hold any character.
		stat, _ := os.ReadFile("/proc/" + entry.Name() + "/stat")
		fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
		if len(fields) < 4 || fields[0] == "Z" {
			continue
		}
		// The installer itself may have called setsid.
		if id, _ := strconv.Atoi(fields[3]); id == s.ID || s.parent && id == s.Installer {
			pids = append(pids, pid)
		}
	}
	return pids
}

func (s session) signal(signal syscall.Signal) {
	for _, pid := range s.members() {
		_ = syscall.Kill(pid, signal) // one that cannot be signalled stays a member, and is waited for
	}
}
