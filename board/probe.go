package board

import (
	"fmt"
	"strings"
)

// Finding is the state of one part of a board.
type Finding struct {
	Part string
	Err  error // nil if the part can be used
}

// Probe looks at each part that c names. It drives no pin, and arms no watchdog.
// A line that a process called self holds counts as free.
func Probe(c Config, self string) (findings []Finding) {
	for _, r := range c.roles() {
		if r.Pin == (Pin{}) {
			continue
		}
		l, err := findLine(r.Pin)
		if err == nil {
			if holder, _, _ := strings.Cut(l.Consumer(), "@"); holder != "" && holder != self {
				err = fmt.Errorf("%q holds it; free it, or choose another line", l.Consumer())
			}
			l.Close()
		}
		findings = append(findings, Finding{r.part(), err})
	}
	if c.Temperature != "" {
		_, err := readTemperature(c.Temperature)
		findings = append(findings, Finding{"temperature sensor " + c.Temperature, err})
	}
	if c.Watchdog != "" {
		findings = append(findings, Finding{"watchdog " + c.Watchdog, probeWatchdog(c.Watchdog)})
	}
	return findings
}
