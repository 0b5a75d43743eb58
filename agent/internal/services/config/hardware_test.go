package config

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestHardwareMistakesNameThePlaceAndTheFix(t *testing.T) {
	const wlan = "[radio]\ninterface = \"wlan0\"\n"
	for input, want := range map[string]string{
		wlan + `frequency = 5900`:                           `radio.frequency: "5900" is not a whole number with its unit, from 700MHz`,
		wlan + `width = "15MHz"`:                            `radio: the width 15 MHz is not 5, 10 or 20`,
		wlan + `power = "20dBm"`:                            `radio: a power needs a frequency`,
		wlan + `noise = "95dBm"`:                            `from -120dBm to -40dBm`,
		wlan + `feed = "feed.sock"`:                         `radio.feed: readings come from either`,
		"[radio]\nfrequency = \"5900MHz\"":                  `needs an interface`,
		"[airtime]\nduty = 0.03":                            `airtime.duty: "0.03" is not a share from 0.06% to 100%`,
		"[airtime]\nduty = \"NaN%\"":                        `is not a share`,
		"[board]\nignition = 17":                            `board.ignition: "17" is not a pin`,
		"[board]\nignition = \"a:1\"\npower_fail = \"a:1\"": `board: a:1 is both the ignition and the power fail pin`,
	} {
		_, err := parse("f.toml", []byte("listen = \":1\"\n"+input), nil)
		if _, ok := errors.AsType[*Error](err); !ok || !strings.Contains(err.Error(), want) {
			t.Errorf("%q:\n got %v\nwant %s", input, err, want)
		}
	}
}

func TestEveryFieldIsBlamedOnARealKey(t *testing.T) {
	for field, key := range nodeKeys {
		if !slices.ContainsFunc(settings, func(s setting) bool { return s.key == key }) {
			t.Errorf("%s is blamed on %s, which is no key", field, key)
		}
	}
}

func TestTheShippedConfigsLoadAndNameNoFrequency(t *testing.T) {
	paths := append(must(filepath.Glob("../../../../rootfs/usr/share/bcdir/examples/*.toml")), "../../../../rootfs/etc/bcdir/agent.toml")
	if len(paths) < 3 {
		t.Fatalf("found only %v", paths)
	}
	for _, path := range paths {
		if c, err := Load(path, nil); err != nil || c.Radio.Frequency != 0 {
			t.Errorf("%s: %+v, %v", path, c, err)
		}
		uncommented := regexp.MustCompile(`(?m)^#([a-z\[])`).ReplaceAll(must(os.ReadFile(path)), []byte("$1"))
		if _, err := parse(path, uncommented, nil); err != nil {
			t.Errorf("with every line in use: %v", err)
		}
	}
}

func TestTrialLogsStayOutOfEtcUnlessTheyAreThereAlready(t *testing.T) {
	root := t.TempDir()
	if err := os.MkdirAll(filepath.Join(root, "used/etc/trials"), 0o700); err != nil {
		t.Fatal(err)
	}
	for dir, want := range map[string]string{"etc/bcdir": "state/trials", "fetch": "fetch/trials", "used/etc": "used/etc/trials"} {
		c := must(parse(filepath.Join(root, dir, "agent.toml"), []byte(`listen = ":1"`), []string{"BCDIR_STATE_DIR=" + filepath.Join(root, "state")}))
		if c.Trial.Dir != filepath.Join(root, want) {
			t.Errorf("for a config in %s, trial.dir is %s", dir, c.Trial.Dir)
		}
	}
}

func TestAKeyIsMadeOnceAndNeverInAMissingFolder(t *testing.T) {
	c := &Config{KeyFile: filepath.Join(t.TempDir(), "agent.key")}
	created, first := must(c.CreateKey()), must(readKey(c.KeyFile))
	if again := must(c.CreateKey()); !created || again || !first.Equal(must(readKey(c.KeyFile))) {
		t.Errorf("created %t, and then %t", created, again)
	}
	c.KeyFile = filepath.Join(t.TempDir(), "unmounted", "agent.key")
	_, err := c.CreateKey()
	if _, made := os.Stat(filepath.Dir(c.KeyFile)); err == nil || !errors.Is(made, fs.ErrNotExist) {
		t.Errorf("in a missing folder: %v", err)
	}
}
