package install

import (
	"strings"
	"testing"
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

func FuzzSettings(f *testing.F) {
	f.Add(`a "" 'b c'{image}`, "0=done, 255=retry")
	f.Add(" ", "=,")
	f.Fuzz(func(t *testing.T, command, statuses string) {
		if words, verdicts, err := (Installer{Command: command, Statuses: statuses}).resolve(); err == nil && (len(words) < 2 || len(verdicts) == 0) {
			t.Errorf("took %q and %v", words, verdicts)
		}
	})
}
