package hardware

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/bcdir/bcdir/agent/internal/edges/entropy"
	"github.com/bcdir/bcdir/agent/internal/edges/inbox"
	"github.com/bcdir/bcdir/agent/internal/services/config"
	"github.com/bcdir/bcdir/agent/internal/services/ota"
	"github.com/bcdir/bcdir/board"
	"github.com/bcdir/bcdir/internal/linux"
	"github.com/bcdir/bcdir/radio/ocb"
	"github.com/bcdir/bcdir/storage"
)

// Check is one thing that was looked at.
type Check struct {
	Name string `json:"name"`
	OK   bool   `json:"ok"`
	// Detail is what was found, or else the fault and how to mend it.
	Detail string `json:"detail"`
}

// NewCheck describes err, or if it is nil, what was found.
func NewCheck(name, found string, err error) Check {
	if err != nil {
		return Check{name, false, err.Error()}
	}
	return Check{name, true, found}
}

// Examine checks the hardware that c names. It changes nothing, so it is safe
// beside a running agent.
func Examine(c *config.Config) []Check {
	found, err := entropy.Examine()
	checks := append([]Check{NewCheck("entropy", found, err)}, examineRadio(c)...)
	for _, f := range board.Probe(c.Board, filepath.Base(os.Args[0])) {
		if f.Err != nil {
			f.Err = fmt.Errorf("%s: %w", f.Part, f.Err)
		}
		checks = append(checks, NewCheck("board", f.Part, f.Err))
	}
	if c.StateMTD != "" {
		checks = append(checks, NewCheck("storage", c.StateMTD, c.Store().Check()))
	} else {
		checks = append(checks, NewCheck("storage", c.Node.StateDir, cmp.Or(c.Folder(c.Node.StateDir).Check(), writable(c.Node.StateDir))))
	}
	checks = append(checks, NewCheck("inbox", c.Node.Inbox, cmp.Or(inbox.Examine(c.Folder(c.Node.Inbox), c.Node.Limits.InboxQuota), writable(c.Node.Inbox))))
	if box := c.Outbox(); box.Dedicated { // otherwise it is in the state folder
		checks = append(checks, NewCheck("outbox", box.Dir, cmp.Or(c.Folder(box.Dir).Check(), writable(box.Dir))))
	}
	for _, f := range ota.Examine(c.Updates()) {
		checks = append(checks, NewCheck("updates", f.Found, f.Err))
	}
	return append(checks, examineBuffers("/proc/sys/net/core", c.Node.Rate)...)
}

func examineRadio(c *config.Config) []Check {
	r := c.Radio
	switch {
	case c.Feed != "":
		return []Check{NewCheck("radio", "a feed at "+c.Feed, feedPath(c.Feed))}
	case r.Interface == "":
		return []Check{NewCheck("radio", "none is set, so any IP interface is used, without readings", nil)}
	}
	channel := "the one that " + r.Interface + " has joined is allowed"
	if r.Frequency != 0 {
		channel = fmt.Sprintf("%d MHz, %d MHz wide, is allowed", r.Frequency, r.Width)
	}
	err := ocb.Probe(r)
	if old := linux.Running().Lacks(linux.Feature{Name: "OCB mode", Major: 3, Minor: 19}); err != nil && old != nil {
		err = fmt.Errorf("%w; %w, so use a newer kernel or radio.feed", err, old)
	}
	if _, missing := net.InterfaceByName(r.Interface); missing != nil || errors.Is(err, ocb.ErrAbsent) {
		return []Check{NewCheck("radio", r.Interface, err)}
	}
	return []Check{NewCheck("radio", r.Interface, nil), NewCheck("channel", channel, err)}
}

func feedPath(path string) error {
	if info, err := os.Stat(path); err == nil && info.Mode()&(fs.ModeSocket|fs.ModeNamedPipe) == 0 {
		return fmt.Errorf("%s is neither a socket nor a named pipe; move it away", path)
	}
	return nil
}

// writable accepts a folder that the agent can make.
func writable(dir string) error {
	err := storage.Open(dir).Check()
	if errors.Is(err, fs.ErrNotExist) {
		return storage.Open(filepath.Dir(dir)).Check()
	}
	return err
}

// examineBuffers wants room for 100 ms of the link, so that a busy processor
// loses no packet. It has nothing to say on a system without those files.
func examineBuffers(dir string, rate int64) (checks []Check) {
	for _, name := range []string{"rmem_max", "wmem_max"} {
		text, _ := os.ReadFile(filepath.Join(dir, name))
		have, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64)
		if err != nil {
			continue
		}
		found := fmt.Sprintf("net.core.%s is %d", name, have)
		if want := rate / 8 / 10; have < want {
			err = fmt.Errorf("%s, under 100 ms of link.rate; run sysctl -w net.core.%s=%d, and put that in /etc/sysctl.conf", found, name, want)
		}
		checks = append(checks, NewCheck("buffers", found, err))
	}
	return checks
}
