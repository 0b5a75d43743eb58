package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bcdir/bcdir/agent/internal/services/control"
)

func (u *unit) warns(words string) bool {
	return strings.Contains(strings.Join(u.status().Warnings, "\n"), words)
}

func TestAQlogThatCannotBeWrittenIsAWarningUntilItCan(t *testing.T) {
	t.Parallel()
	obu, _ := trackside(t)
	late := filepath.Join(obu.dir, "late")
	obu.start("BCDIR_QLOG_DIR=" + filepath.Join(late, "qlog"))
	eventually(t, "the warning", func() bool { return obu.warns("qlog: events are dropped") })
	if err := os.Mkdir(late, 0o700); err != nil {
		t.Fatal(err)
	}
	eventually(t, "its end", func() bool { return !obu.warns("qlog") })
	if text := must(os.ReadFile(must(filepath.Glob(late + "/qlog/*.sqlog"))[0])); !strings.Contains(string(text), "events were dropped") {
		t.Errorf("the file does not count what was lost: %s", text)
	}
}

func TestAFailedReloadIsAWarningUntilOneSucceeds(t *testing.T) {
	u := newUnit(t, "obu")
	u.start()
	good, client := string(must(os.ReadFile(u.config))), control.Client(filepath.Join(u.dir, "agent.sock"))
	for _, text := range []string{good + "colour = 1\n", good} {
		if err := os.WriteFile(u.config, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		err := client.Reload(t.Context())
		warnings := strings.Join(must(client.Status(t.Context())).Warnings, "\n")
		if bad := text != good; (err != nil) != bad || strings.Contains(warnings, "colour") != bad {
			t.Errorf("the reload gave %v, and the warnings are %q", err, warnings)
		}
	}
}

func TestDoctorFindsNoFaultInTheUpdatesOfAUnitThatHasNeverRun(t *testing.T) {
	u := newUnit(t, "obu")
	key := succeed(t, "ota", "keygen", "--out", filepath.Join(t.TempDir(), "release.key"))
	succeed(t, u.with("ota", "trust", "--key", key)...)
	for _, check := range parse[diagnosis](t, call(t, u.with("doctor", "--json")...).stdout).Checks {
		if check.Name == "updates" && !check.OK {
			t.Error(check.Detail)
		}
	}
}
