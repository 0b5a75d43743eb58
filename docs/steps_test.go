package docs

import (
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// step is a page's block of kind "sh". The block of kind "text" that comes next, if
// any, has lines that the commands must print, in that order and among any others.
// A block of any other kind, such as "sh not-run", is only for the reader.
type step struct {
	commands string
	promised []string
}

var (
	block = regexp.MustCompile("(?ms)^```([^\n]*)\n(.*?)^```$")
	about = regexp.MustCompile(`~(\d+)`)
)

func stepsOf(page string) (steps []step) {
	for _, b := range block.FindAllStringSubmatch(page, -1) {
		if b[1] == "sh" {
			steps = append(steps, step{commands: b[2]})
		} else if b[1] == "text" && steps != nil {
			last := &steps[len(steps)-1]
			last.promised = append(last.promised, strings.FieldsFunc(b[2], func(r rune) bool { return r == '\n' })...)
		}
	}
	return steps
}

// missingFrom returns the first promised line that was not printed, or nothing.
func (s step) missingFrom(output string) string {
	lines := strings.Split(output, "\n")
	for _, promise := range s.promised {
		i := slices.IndexFunc(lines, func(line string) bool { return keeps(line, promise) })
		if i < 0 {
			return promise
		}
		lines = lines[i+1:]
	}
	return ""
}

// keeps compares a line with a promise, whatever the width of their columns. In a
// promise, "..." is any text, and "~90" is a share or a count within 20 of 90.
// That margin is wide because the guides run in real time on short samples.
func keeps(line, promise string) bool {
	squeeze := func(s string) string { return strings.Join(strings.Fields(s), " ") }
	pattern := strings.ReplaceAll(regexp.QuoteMeta(squeeze(promise)), `\.\.\.`, ".*")
	got := regexp.MustCompile("^" + about.ReplaceAllLiteralString(pattern, `(\d+(?:\.\d+)?)`) + "$").FindStringSubmatch(squeeze(line))
	if got == nil {
		return false
	}
	for i, figure := range about.FindAllStringSubmatch(promise, -1) {
		want, _ := strconv.ParseFloat(figure[1], 64) // both are digits
		if have, _ := strconv.ParseFloat(got[i+1], 64); math.Abs(have-want) > 20 {
			return false
		}
	}
	return true
}

func TestAPromiseThatIsNotKeptIsFound(t *testing.T) {
	steps := stepsOf("```sh\nrun\n```\nIt prints:\n```text\nState  staged\n\nbcdir ~90% in ... ms\n```\n```sh not-run\nreboot\n```\n")
	if len(steps) != 1 || steps[0].commands != "run\n" {
		t.Fatalf("got %q", steps)
	}
	for output, want := range map[string]string{
		"log\nState staged\nlog\nbcdir   97.5% in 3 ms\n": "",
		"State idle\nbcdir 90% in 3 ms\n":                 "State  staged",
		"State staged\nbcdir 69% in 3 ms\n":               "bcdir ~90% in ... ms",
		"bcdir 90% in 3 ms\nState staged\n":               "bcdir ~90% in ... ms",
	} {
		if got := steps[0].missingFrom(output); got != want {
			t.Errorf("%q lacks %q, want %q", output, got, want)
		}
	}
}
