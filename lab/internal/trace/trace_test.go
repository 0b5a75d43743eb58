package trace

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"

	"github.com/bcdir/bcdir/radio"
	"github.com/bcdir/bcdir/radio/emu"
)

func load(t *testing.T, text string) ([]emu.Phase, error) {
	path := filepath.Join(t.TempDir(), "drive.csv")
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	return Load(path)
}

func TestSpreadsheetsReadAsCleanFiles(t *testing.T) {
	const clean = "t_ms,delivered,rssi_dbm,noise_dbm\n0,1,-70.5,-95\n100,1,-70.5,-95\n200,0,,\n300.5,0,,\n400,1,,\n"
	want := []emu.Phase{
		{Duration: 200 * time.Millisecond, Reading: radio.Reading{SINR: 24.5, HasSINR: true}},
		{Duration: 200 * time.Millisecond, Outage: true},
		{Duration: 99500 * time.Microsecond},
	}
	swap := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(swap(",", "\t"))
	for name, text := range map[string]string{
		"clean": clean, "bom": "\ufeff" + clean, "utf-16": utf16, "crlf": swap("\n", "\r\n"), "cr": swap("\n", "\r"),
		"semicolons": swap(",", ";", ".", ","), "quoted decimal commas": swap("-70.5", `"-70,5"`),
		"blank rows": swap("\n", "\n\n,,,\n"), "title": "sep=,\nDrive 4\n" + clean, "spaces": swap(",", " , "),
		"words": swap(",1,", ",TRUE,", ",0,", ",FALSE,", "t_ms", "T ms"), "short rows": swap(",,", ""),
	} {
		if got, err := load(t, text); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
}

func TestAFaultIsNamedWithItsLine(t *testing.T) {
	const head = "t_ms,delivered,rssi_dbm\n"
	for text, want := range map[string]string{
		"":                                  "no header",
		"0,1\n100,1\n":                      "no header",
		head + "0,1\n":                      "at least two rows",
		head + "0,1\n\n100,2\n":             `line 4: delivered is "2"`,
		head + "0,1\n100,0.5\n":             `line 3: delivered is "0.5"`,
		head + "0,1\n100\n":                 `line 3: delivered is ""`,
		head + "0,1\n#N/A,1\n200,1\n":       `line 3: t_ms is "#N/A"`,
		head + "0,1\nNaN,1\n":               `line 3: t_ms is "NaN"`,
		head + "100,1\n100,1\n":             "line 3: t_ms goes from 100 to 100",
		head + "900,1\n\"1,000\",1\n":       "line 3: t_ms goes from 900 to 1,000",
		head + "1.000,1\n1.100,1\n":         "line 2: t_ms 1.000 may have a thousands separator",
		head + "0,1,-70,5\n100,1\n":         "line 2: 4 cells",
		head + "0,1,loud\n100,1\n":          `line 2: rssi_dbm is "loud"`,
		head + "0,1\n\"100,1\n":             "line 3",
		"t_ms,delivered,t_ms\n0,1\n100,1\n": "line 1: two columns are named t_ms",
	} {
		if _, err := load(t, text); err == nil || !strings.Contains(err.Error(), "drive.csv: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

// A table that is taken is a link that the emulator can run, and reads the same in UTF-16.
func FuzzTable(f *testing.F) {
	f.Add("t_ms,delivered,rssi_dbm,noise_dbm\n0,1,-70.5,-95\n100,1,-70.5,-95\n200,0,,\n")
	f.Add("Drive 4\r\nT ms;Delivered;RSSI dBm\r\n0,5;TRUE;\"\u221270,5\"\r\n;;\r\n3600000;false;#N/A\r\n\x1a")
	f.Add("delivered\tt_ms\n1\t9999999999999\n0\t9999999999999.002")
	f.Fuzz(func(t *testing.T, text string) {
		rows, err := readTable(strings.NewReader(text))
		if err != nil {
			return
		}
		if wide, _ := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(text); utf8.ValidString(text) && !strings.HasPrefix(text, "\ufeff") {
			if again, err := readTable(strings.NewReader(wide)); !slices.Equal(again, rows) {
				t.Errorf("in UTF-16 it reads as %v, %v", again, err)
			}
		}
		phases, err := toPhases(rows)
		if err != nil {
			return
		}
		for i := range phases {
			phases[i].Rate = 10e6
		}
		link, err := emu.New(emu.Profile{Phases: phases})
		if err != nil {
			t.Fatalf("%+v: %v", phases, err)
		}
		link.Close()
	})
}
