package bridge

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/bcdir/bcdir/agent/internal/syntax/topic"
)

func TestOnlyFiltersThatOverlapAreMerged(t *testing.T) {
	for given, want := range map[string]string{
		"a/# a/b a a/#": "a/#", "a/+/c a/b/+": "a/+/+", "a/b a/c a/b/c": "a/b a/c a/b/c", "# $x/y": "# $x/y", "c/c a/+ +/b": "+/+",
	} {
		if got := strings.Join(Filters(strings.Fields(given)).disjoint(), " "); got != want {
			t.Errorf("%s gave %s, and not %s", given, got, want)
		}
	}
}

func TestEachWantedTopicMatchesOneSubscription(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	draw := func(check func(string) error, words ...string) string {
		for {
			levels := make([]string, 1+r.IntN(3))
			for i := range levels {
				levels[i] = words[r.IntN(len(words))]
			}
			if name := strings.Join(levels, "/"); check(name) == nil {
				return name
			}
		}
	}
	for range 1000 {
		given := make(Filters, 1+r.IntN(5))
		for i := range given {
			given[i] = draw(topic.CheckFilter, "a", "b", "", "$s", "+", "#")
		}
		subscriptions := given.disjoint()
		for range 40 {
			name := draw(topic.Check, "a", "b", "c", "", "$s")
			matching := slices.DeleteFunc(slices.Clone(subscriptions), func(f string) bool { return !topic.Match(f, name) })
			if len(matching) > 1 || given.match(name) && len(matching) == 0 {
				t.Fatalf("%q became %q, of which %q match %q", given, subscriptions, matching, name)
			}
		}
	}
}
