//go:build unix

package install

import (
	"strings"
	"testing"
	"time"
)

func TestMistakesAreNamed(t *testing.T) {
	for words, in := range map[string]Installer{
		"not one of":        {Preset: "apt"},
		"write {image}":     {Command: "rauc install"},
		"name a program":    {Statuses: "0=done"},
		"never closed":      {Command: "x '{image}"},
		"no shell":          {Command: "x {image} && reboot"},
		`"256=done" is not`: {Preset: "rauc", Statuses: "256=done"},
		`"1=ok" is not`:     {Preset: "rauc", Statuses: "0=done, 1=ok"},
		"given twice":       {Preset: "rauc", Statuses: "0=done,0=retry"},
	} {
		if err := in.Check(); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("%s: got %v", words, err)
		}
	}
}

func TestEachEndingHasItsVerdict(t *testing.T) {
	const image = "a b; $(c)"
	for _, c := range []struct {
		Installer
		want  Verdict
		words string
	}{
		{Installer{Command: `test {image}/{version} = '` + image + `/7'`}, Done, ""},
		{Installer{Preset: "mender", Command: `sh -c "exit 4" {image}`}, Reboot, ""},
		{Installer{Preset: "rauc", Command: `sh -c "exit 2" {image}`}, Retry, "exit status 2"},
		{Installer{Command: `sh -c "seq 100000 >&2; exit 4" {image}`}, Failed, "99999 100000"},
		{Installer{Command: `sh -c "kill -9 $$" {image}`}, Failed, "killed"},
		{Installer{Command: `sh -c "exec sleep 60" {image}`, Timeout: 50 * time.Millisecond}, Failed, "stopped after 50ms"},
		{Installer{Command: "/nowhere/installer {image}"}, Retry, "cannot start"},
	} {
		if got, reason := c.Run(t.Context(), image, 7); got != c.want || !strings.Contains(reason, c.words) || len(reason) > 2*maxOutput {
			t.Errorf("%s: got %s, %.500q", c.Command, got, reason)
		}
	}
}

func FuzzSettings(f *testing.F) {
	f.Add(`a "" 'b c'{image}`, "0=done, 255=retry")
	f.Add(" ", "=,")
	f.Fuzz(func(t *testing.T, command, statuses string) {
		if words, verdicts, err := (Installer{Command: command, Statuses: statuses}).resolve(); err == nil && (len(words) < 2 || len(verdicts) == 0) {
			t.Errorf("took %q and %v", words, verdicts)
		}
	})
}
