package config

import (
	"errors"
	"strings"
	"testing"
)

// A file is refused in one line that names it, or else bcdir check prints one that means the same.
func FuzzFile(f *testing.F) {
	for _, raw := range savedForms(fullText()) {
		f.Add(raw)
	}
	for _, rest := range []string{
		"", "name = 'a\"b'", "[link]\nrate = 12", "link = {mtu = 1400}", "[[peer]]\nname = 1979-05-27", "[[peer]]\nname = 'a'\nkey = '" + peerKey + "'\naddress = 'a:1'\npath = [{address = 'a:1', metered = true}, 2]",
		"[board]\nlink_led = 'led:a'\nhot = '70C'",
		"[airtime]\nduty = '0.5%'", "[trial]\nschemes = 'paper fixed:1,0,0'\ndeadline = '1.5ms'", "[radio]\ninterface = 'a'\nfrequency = '5900MHz'",
	} {
		f.Add([]byte("listen = ':1'\n" + rest))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		c, err := parse("/f.toml", raw, nil)
		if err != nil {
			if fault, ok := errors.AsType[*Error](err); !ok || fault.Where != "/f.toml" || strings.Contains(err.Error(), "\n") {
				t.Fatalf("refused with %q", err)
			}
			return
		}
		again, err := parse("/f.toml", []byte(c.TOML()), nil)
		if err != nil {
			t.Fatalf("what was printed is refused: %v", err)
		}
		if first, second := must(c.MarshalJSON()), must(again.MarshalJSON()); string(first) != string(second) {
			t.Errorf("%s\nreads back as\n%s", first, second)
		}
	})
}

// Each key's own parser reads back what it took.
func FuzzValues(f *testing.F) {
	full := must(Load(fullPath, nil))
	for i, s := range settings {
		f.Add(uint8(i), s.get(full))
	}
	f.Fuzz(func(t *testing.T, which uint8, value string) {
		s, c := settings[int(which)%len(settings)], Config{dir: "/"}
		text, err := scalar(value)
		if err != nil || s.set(&c, text) != nil {
			return
		}
		printed := s.get(&c)
		if text, err = scalar(printed); err == nil {
			err = s.set(&c, text)
		}
		if err != nil || s.get(&c) != printed {
			t.Errorf("%s: %q is printed as %q, which reads back as %q, %v", s.key, value, printed, s.get(&c), err)
		}
	})
}
