package topic

import (
	"regexp"
	"strings"
	"testing"
)

func TestFiltersMatchAsInMQTT(t *testing.T) {
	for _, c := range []struct{ filter, matches, misses string }{
		{"sport/tennis/#", "sport/tennis sport/tennis/ sport/tennis/a/b", "sport sport/tennisball Sport/tennis"},
		{"sport/+", "sport/ sport/a", "sport sport/a/b"},
		{"+", "sport é", "/finance a/ $SYS"},
		{"+/+", "/finance a/ /", "a a//"},
		{"#", "a / a/$b", "$SYS $SYS/a"},
		{"+/monitor/#", "a/monitor /monitor/b", "$SYS/monitor/b"},
		{"$SYS/#", "$SYS $SYS/a", "SYS"},
		{"a//b", "a//b", "a/b a/x/b"},
	} {
		for names, want := range map[string]bool{c.matches: true, c.misses: false} {
			for name := range strings.FieldsSeq(names) {
				if Check(name) != nil || CheckFilter(c.filter) != nil || Match(c.filter, name) != want {
					t.Errorf("%s against %s does not give %v", c.filter, name, want)
				}
			}
		}
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	says := func(err error, want string) bool { return err != nil && strings.Contains(err.Error(), want) }
	for text, want := range map[string][2]string{
		"": {"empty", "empty"}, strings.Repeat("é", 128): {"256 bytes", "256 bytes"}, "a\x00": {"control", "control"},
		"a\xff": {"UTF-8", "UTF-8"}, "\xed\xa0\x80": {"UTF-8", "UTF-8"}, "\uffff": {"noncharacter", "noncharacter"},
		"a#": {"wildcard", "misplaces #"}, "#/": {"wildcard", "misplaces #"}, "a/+b": {"wildcard", "misplaces +"},
	} {
		if asTopic, asFilter := Check(text), CheckFilter(text); !says(asTopic, want[0]) || !says(asFilter, want[1]) {
			t.Errorf("%q gives %v, and as a filter %v", text, asTopic, asFilter)
		}
	}
}

// Match agrees with a regular expression, and every topic is a filter for itself.
func FuzzMatch(f *testing.F) {
	f.Add("a/+/#", "a//b")
	f.Add("+/#", "$a")
	f.Fuzz(func(t *testing.T, filter, name string) {
		if CheckFilter(filter) != nil || Check(name) != nil {
			return
		}
		pattern := strings.NewReplacer(`\+`, "[^/]*", "/#", "(/.*)?", "#", ".*").Replace(regexp.QuoteMeta(filter))
		want := regexp.MustCompile("^"+pattern+"$").MatchString(name) && (name[0] != '$' || filter[0] == '$')
		if Match(filter, name) != want || CheckFilter(name) != nil || !Match(name, name) {
			t.Errorf("%q against %q does not give %v", filter, name, want)
		}
	})
}
