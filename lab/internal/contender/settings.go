package contender

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// family is a rival before its settings are chosen.
type family struct {
	name, label string
	knobs       []knob
	programs    []string // that it runs, if it is not a library
	// build takes a value for each knob.
	build func(values []float64) Contender
}

// knob is one setting. The first of tries is its default.
type knob struct {
	name      string
	low, high float64
	whole     bool
	tries     []float64
	ofRate    bool // tries are shares of the link's rate, and the setting is in Mbit/s
	ofSlack   bool // tries are shares of the deadline less the one-way delay, and the setting is in ms
}

var families = []*family{
	&flecFamily, &hairpinFamily, &kcpFamily, &srtFamily, &ristFamily,
	flecFamily.on("bbr2"), flecFamily.on(Authors), hairpinFamily.on("bbr2"), hairpinFamily.on(Authors),
}

func (f *family) parse(text string) (Contender, error) {
	var values []float64
	var names []string
	for _, k := range f.knobs {
		values, names = append(values, k.tries[0]), append(names, k.name)
	}
	for setting := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' }) {
		name, number, _ := strings.Cut(setting, "=")
		i := slices.Index(names, name)
		if i < 0 {
			return Contender{}, fmt.Errorf("%s has no setting %q: it has %s", f.name, name, strings.Join(names, ", "))
		}
		k := f.knobs[i]
		value, err := strconv.ParseFloat(number, 64)
		if inRange := value >= k.low && value <= k.high; err != nil || !inRange {
			return Contender{}, fmt.Errorf("%s's %s is %q: it must be from %v to %v", f.name, name, number, k.low, k.high)
		}
		if k.whole && value != math.Trunc(value) {
			return Contender{}, fmt.Errorf("%s's %s is %q: it must be a whole number", f.name, name, number)
		}
		values[i] = value
	}
	c := f.with(values)
	if text == "" {
		c.Name = f.name
	} else {
		_, note, _ := strings.Cut(f.label, " ")
		c.Label = strings.TrimSpace(c.Name + " " + note)
	}
	return c, nil
}

func (f *family) with(values []float64) Contender {
	settings := make([]string, len(values))
	for i, value := range values {
		settings[i] = fmt.Sprintf("%s=%g", f.knobs[i].name, value)
	}
	c := f.build(values)
	c.Name, c.Label, c.family, c.settings = f.name+":"+strings.Join(settings, ","), f.label, f, values
	return c
}

// Tunable reports whether c is a rival that was named without settings.
func (c Contender) Tunable() bool { return c.family != nil && c.Name == c.family.name }

// Tune returns a Tunable rival at the settings that score highest on a link of
// this rate, where an object has slack beyond the one-way delay. It returns
// any other contender as it is. From the defaults it tries each
// value of one setting after another, and keeps a change that scores better. It
// goes round twice, since the best value of one setting depends on the others.
func (c Contender) Tune(rate int64, slack time.Duration, score func(Contender) (float64, error)) (Contender, error) {
	if !c.Tunable() {
		return c, nil
	}
	best, highest, tried := c, math.Inf(-1), map[string]bool{}
	for turn := range 2 * len(c.settings) {
		i := turn % len(c.settings)
		for _, value := range c.family.knobs[i].tries {
			values := slices.Clone(best.settings)
			if values[i] = value; c.family.knobs[i].ofRate {
				values[i] = math.Round(value*float64(rate)/1e4) / 100
			} else if c.family.knobs[i].ofSlack {
				values[i] = math.Ceil(value * float64(max(slack.Milliseconds(), 0)))
			}
			candidate := c.family.with(values)
			if tried[candidate.Name] {
				continue
			}
			tried[candidate.Name] = true
			points, err := score(candidate)
			if err != nil {
				return c, err
			}
			if points > highest {
				best, highest = candidate, points
			}
		}
	}
	return best, nil
}
