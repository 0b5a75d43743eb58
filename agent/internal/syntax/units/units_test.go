package units

import (
	"strings"
	"testing"
	"time"
	"unicode"
)

func TestSizes(t *testing.T) {
	for text, want := range map[string]int64{
		"1B": 1, "100KB": 100_000, "100 KiB": 102_400, " 1.5MiB ": 3 << 19, "4GiB": 4 << 30, "010kB": 10_000, "4.35MB": 4_350_000,
		"": 0, "100": 0, "MB": 0, "1Mb": 0, "1M": 0, "-1MB": 0, "0MB": 0, "1,5MB": 0, "1e3B": 0, "1.2.3B": 0, "9999999999TB": 0,
	} {
		got, err := ParseSize(text)
		if got != want || (err == nil) != (want != 0) {
			t.Errorf("%q: got %d, %v; want %d", text, got, err, want)
		}
		if again, _ := ParseSize(FormatSize(want)); again != want {
			t.Errorf("%d came back as %d", want, again)
		}
	}
	for n, want := range map[int64]string{0: "0 B", 999: "999 B", 1000: "1.0 KB", 999_999: "1.0 MB", 64 << 20: "67.1 MB"} {
		if got := RoundSize(n); got != want {
			t.Errorf("%d: got %q, want %q", n, got, want)
		}
	}
}

func TestRates(t *testing.T) {
	for text, want := range map[string]int64{"12Mbit/s": 12e6, "4.5 Mbps": 45e5, "12": 0, "12MB/s": 0} {
		if got, err := ParseRate(text); got != want || (err == nil) != (want != 0) {
			t.Errorf("%q: got %d, %v; want %d", text, got, err, want)
		}
	}
	if got := FormatRate(45e5); got != "4500kbit/s" {
		t.Errorf("got %q", got)
	}
}

func TestDurations(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"300ms": 300 * time.Millisecond, "30 s": 30 * time.Second, "1m30s": 90 * time.Second, "100": 0, "0": 0, "0s": 0, "-1s": 0, "": 0,
	} {
		if got, err := ParseDuration(text); got != want || (err == nil) != (want != 0) {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}
}

// What is taken is above zero, had a unit, and reads back exactly.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{" 1.5MiB ", "9223372036854775807B", "8388608TiB", "0.1bps", "4.5 Mbps", "1m30s", "2562047h47m16.854775807s", "100", ".B"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		readsBack(t, text, ParseSize, FormatSize)
		readsBack(t, text, ParseRate, FormatRate)
		readsBack(t, text, ParseDuration, time.Duration.String)
	})
}

func readsBack[T ~int64](t *testing.T, text string, parse func(string) (T, error), format func(T) string) {
	n, err := parse(text)
	if err != nil {
		return
	}
	if again, err := parse(format(n)); n <= 0 || again != n || !strings.ContainsFunc(text, unicode.IsLetter) {
		t.Errorf("%q is %d, which reads back as %d, %v", text, n, again, err)
	}
}
