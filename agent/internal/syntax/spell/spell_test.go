package spell

import "testing"

func TestNearest(t *testing.T) {
	for word, want := range map[string]string{
		"lisen": "listen", "LISTEN": "listen", "naem": "name", "idle-timeout": "idle_timeout", "timeout": "idle_timeout", "colour": "", "x": "", "": "",
	} {
		if got := Nearest(word, []string{"name", "listen", "idle_timeout"}); got != want {
			t.Errorf("%q: got %q, want %q", word, got, want)
		}
	}
}
