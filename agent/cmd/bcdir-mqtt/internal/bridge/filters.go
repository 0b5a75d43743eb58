package bridge

import (
	"slices"
	"strings"

	"github.com/bcdir/bcdir/agent/internal/syntax/topic"
)

// Filters are MQTT's topic filters, which may overlap.
type Filters []string

// first returns the index of the first filter that matches a topic, or -1.
func (f Filters) first(name string) int {
	return slices.IndexFunc(f, func(filter string) bool { return name != "" && topic.Match(filter, name) })
}

func (f Filters) match(name string) bool { return f.first(name) >= 0 }

// disjoint returns filters that match all that f does, and of which no two match the same topic.
// A broker may send a message once for each subscription that matches it, or once for all
// (MQTT 5.0, section 3.3.4). With these subscriptions, either kind sends it once.
func (f Filters) disjoint() (result Filters) {
	for _, filter := range f {
		for i := 0; i < len(result); i++ {
			if both, overlap := merge(filter, result[i]); overlap {
				filter, result = both, slices.Delete(result, i, i+1)
				i = -1 // the wider filter may overlap one that was passed
			}
		}
		result = append(result, filter)
	}
	return result
}

// merge reports whether some topic matches both filters. If so, it returns a filter that matches all that either does.
func merge(a, b string) (both string, overlap bool) {
	if (a[0] == '$') != (b[0] == '$') {
		return "", false
	}
	x, y := strings.Split(a, "/"), strings.Split(b, "/")
	var levels []string
	for i := range max(len(x), len(y)) {
		switch {
		case i < len(x) && x[i] == "#", i < len(y) && y[i] == "#":
			return strings.Join(append(levels, "#"), "/"), true
		case i >= len(x), i >= len(y):
			return "", false
		case x[i] == y[i]:
			levels = append(levels, x[i])
		case x[i] == "+", y[i] == "+":
			levels = append(levels, "+")
		default:
			return "", false
		}
	}
	return strings.Join(levels, "/"), true
}
