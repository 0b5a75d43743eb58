// Package install hands an image to the program that installs it.
//
// An installer may restart or kill the agent, so the agent is not its parent. A
// supervisor is: a second process of this program, which holds a lock in the
// update folder, enforces the timeout and stores the Result. Any later agent
// finds both there.
package install

import (
	"cmp"
	"errors"
	"fmt"
	"os/exec"
	"strconv"
	"strings"
	"time"
)

// Verdict is what an exit status means.
type Verdict string

// The verdicts. A status that is not mapped is Failed.
const (
	Done   Verdict = "done"
	Reboot Verdict = "reboot" // done, and in force after a reboot
	Retry  Verdict = "retry"  // a passing failure
	Failed Verdict = "failed"
	// Interrupted is no status. The installer was cut off, as by a shutdown.
	Interrupted Verdict = "interrupted"
)

// Installer is a command, as the config gives it.
type Installer struct {
	// Preset supplies Command and Statuses where they are empty.
	Preset   string
	Command  string
	Statuses string
	Timeout  time.Duration
}

var presets = map[string]Installer{
	"rauc":     {Command: "rauc install {image}", Statuses: "0=done, 2=retry"},
	"swupdate": {Command: "swupdate-client {image}"},
	"mender":   {Command: "mender-update install --reboot-exit-code {image}", Statuses: "0=done, 4=reboot"},
}

// Configured reports whether there is anything to run.
func (in Installer) Configured() bool { return in.Preset != "" || in.Command != "" }

// Check says what is wrong with the settings.
func (in Installer) Check() error {
	if !in.Configured() && in.Statuses == "" {
		return nil
	}
	_, _, err := in.resolve()
	return err
}

func (in Installer) resolve() (words []string, verdicts map[int]Verdict, err error) {
	preset, ok := presets[in.Preset]
	if !ok && in.Preset != "" {
		return nil, nil, fmt.Errorf("installer %q is not one of rauc, swupdate, mender", in.Preset)
	}
	if words, err = split(cmp.Or(in.Command, preset.Command)); err != nil {
		return nil, nil, err
	}
	verdicts, err = parseStatuses(cmp.Or(in.Statuses, preset.Statuses, "0=done"))
	return words, verdicts, err
}

// split cuts a command at spaces, except within quotes.
func split(command string) (words []string, err error) {
	var word strings.Builder
	var quote rune
	started := false
	for _, r := range command + " " {
		switch {
		case quote != 0 && r == quote:
			quote = 0
		case quote == 0 && (r == '\'' || r == '"'):
			quote, started = r, true
		case quote == 0 && strings.ContainsRune("|&;<>$`", r):
			return nil, fmt.Errorf("command: no shell runs it, so %c has no meaning; quote it, or name a script", r)
		case quote != 0 || r != ' ':
			word.WriteRune(r)
			started = true
		case started:
			words, started = append(words, word.String()), false
			word.Reset()
		}
	}
	switch {
	case quote != 0:
		return nil, fmt.Errorf("command: the quote %c is never closed", quote)
	case len(words) == 0 || !strings.Contains(strings.Join(words[1:], " "), "{image}"):
		return nil, errors.New(`command: name a program, and write {image} where it takes the file, as in "rauc install {image}"`)
	}
	return words, nil
}

func parseStatuses(text string) (map[int]Verdict, error) {
	verdicts := map[int]Verdict{}
	for pair := range strings.SplitSeq(text, ",") {
		digits, word, _ := strings.Cut(pair, "=")
		status, err := strconv.ParseUint(strings.TrimSpace(digits), 10, 8)
		v := Verdict(strings.TrimSpace(word))
		if err != nil || v != Done && v != Reboot && v != Retry && v != Failed {
			return nil, fmt.Errorf("exit_statuses: %q is not a status from 0 to 255, then = and done, reboot, retry or failed", strings.TrimSpace(pair))
		}
		if verdicts[int(status)] != "" {
			return nil, fmt.Errorf("exit_statuses: %d is given twice", status)
		}
		verdicts[int(status)] = v
	}
	return verdicts, nil
}

// arguments returns the command for an image, and what its exit statuses mean.
func (in Installer) arguments(image string, version uint64) (words []string, verdicts map[int]Verdict, err error) {
	if words, verdicts, err = in.resolve(); err != nil {
		return nil, nil, err
	}
	fill := strings.NewReplacer("{image}", image, "{version}", strconv.FormatUint(version, 10))
	for i := range words {
		words[i] = fill.Replace(words[i])
	}
	if _, err := exec.LookPath(words[0]); err != nil && in.Command == "" && in.Preset == "mender" {
		words[0] = "mender" // its name before version 4
	}
	return words, verdicts, nil
}

func (in Installer) timeout() time.Duration { return cmp.Or(in.Timeout, time.Hour) }

// grace is the time between SIGTERM and SIGKILL.
func (in Installer) grace() time.Duration { return min(in.timeout(), 10*time.Second) }
