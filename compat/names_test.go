//go:build unix

package compat

import (
	"regexp"
	"slices"
	"strings"
	"testing"
)

// names lists all that a program or a script could rely on in a build, one name a line, by kind.
func names(t *testing.T, b build) []string {
	all := slices.Concat(goNames(t, b), jsonStructs(t, b), helpNames(t, b), tour(t, b, b))
	slices.Sort(all)
	return slices.Compact(all)
}

// gone returns those of a release's names that are not among now.
func gone(was, now []string) []string {
	return slices.DeleteFunc(slices.Clone(was), func(name string) bool {
		if _, found := slices.BinarySearch(now, name); found {
			return true
		}
		return slices.ContainsFunc(now, func(other string) bool { return covers(other, name) })
	})
}

// covers reports whether a name of today's keeps the promise of a different one.
// A JSON object may gain fields, and a field that was null may have any type.
func covers(now, was string) bool {
	if strings.HasPrefix(was, "object ") && strings.HasPrefix(now, "object ") {
		has := strings.Fields(now)
		return !slices.ContainsFunc(strings.Fields(was), func(field string) bool { return !slices.Contains(has, field) })
	}
	field, null := strings.CutSuffix(was, " null")
	return null && strings.HasPrefix(now, field+" ")
}

func listed(t *testing.T, release build) []string {
	return strings.Split(strings.TrimSpace(read(t, release.testdata("names.txt"))), "\n")
}

func TestNoNameHasGone(t *testing.T) {
	t.Parallel()
	now := names(t, today(t))
	eachRelease(t, func(t *testing.T, release build) {
		was := listed(t, release)
		for _, name := range gone(was, now) {
			t.Errorf("this has gone: %s", name)
		}
		for _, kind := range strings.Fields("go object command flag key variable json route metric column") {
			if !slices.ContainsFunc(was, func(name string) bool { return strings.HasPrefix(name, kind+" ") }) {
				t.Errorf("the release's list has no %s", kind)
			}
		}
	})
}

func TestNamesMayBeAddedButNotRemoved(t *testing.T) {
	was := []string{"flag a --x", "flag a --y", "json a: b null", "json a: c number", "object lab a b", "object lab c d"}
	now := []string{"flag a --x", "flag a --yy", "json a: b string", "json a: c string", "object agent c d", "object lab a b c", "object lab d"}
	if got := gone(was, now); !slices.Equal(got, []string{"flag a --y", "json a: c number", "object lab c d"}) {
		t.Errorf("got %q", got)
	}
}

// matches returns the first group of each match of a pattern in which ^ begins a line.
func matches(pattern, text string) (groups []string) {
	for _, match := range regexp.MustCompile("(?m)"+pattern).FindAllStringSubmatch(text, -1) {
		groups = append(groups, match[1])
	}
	return groups
}

// helpNames lists the commands, flags, config keys and variables that a build's help gives.
func helpNames(t *testing.T, b build) (names []string) {
	dir := t.TempDir()
	for _, program := range []string{"bcdir", "lab"} {
		table := matches(`((?:^  .*\n)+)`, b.run(t, dir, program+" help"))[0]
		for _, command := range matches(`^  ([a-z]+(?: [a-z]+)?) `, table) {
			command = program + " " + command
			names = append(names, "command "+command)
			for _, flag := range matches(`^ +(?:-\w, )?(--[\w-]+)`, b.run(t, dir, command+" --help")) {
				names = append(names, "flag "+command+" "+flag)
			}
		}
	}
	reference := b.run(t, dir, "bcdir help config")
	for _, key := range matches(`^  ([\w.]+) +BCDIR_`, reference) {
		names = append(names, "key "+key)
	}
	for _, variable := range matches(`\b(BCDIR_\w+)`, reference) {
		names = append(names, "variable "+variable)
	}
	return names
}
