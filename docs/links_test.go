package docs

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

var (
	fenced    = regexp.MustCompile("(?ms)^ *```.*?^ *```$")
	codeSpan  = regexp.MustCompile("`[^`\n]*`")
	link      = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading   = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInSlug = regexp.MustCompile(`[^\pL\pN_ -]`)
	// A path in code stands alone or follows "../". One inside a longer path or an address is another project's.
	pathInCode = regexp.MustCompile(`(?:[^\w/]|\.\./)(docs/[\w/-]+\.\w+(?:#[\w-]+)?)`)
)

// anchors returns the names that GitHub gives to a page's headings.
func anchors(page []byte) (names []string) {
	seen := map[string]int{}
	for _, h := range heading.FindAllSubmatch(fenced.ReplaceAll(page, nil), -1) {
		name := strings.ReplaceAll(notInSlug.ReplaceAllString(strings.ToLower(string(h[1])), ""), " ", "-")
		if seen[name]++; seen[name] > 1 {
			name = fmt.Sprint(name, "-", seen[name]-1)
		}
		names = append(names, name)
	}
	return names
}

// references returns what a file points to, as paths from the root with their anchors.
func references(name string, content []byte) (targets []string) {
	if path.Ext(name) != ".md" {
		if name != "docs/links_test.go" && bytes.Contains(content, []byte("docs/")) {
			for _, m := range pathInCode.FindAllSubmatch(content, -1) {
				targets = append(targets, string(m[1]))
			}
		}
		return targets
	}
	for _, m := range link.FindAllSubmatch(codeSpan.ReplaceAll(fenced.ReplaceAll(content, nil), nil), -1) {
		switch target := string(m[1]); {
		case target[0] == '#':
			targets = append(targets, name+target)
		case !strings.Contains(target, "://"):
			targets = append(targets, path.Join(path.Dir(name), target))
		}
	}
	return targets
}

func brokenReferences(root fs.FS) (broken []string, err error) {
	headings := map[string][]string{}
	exists := func(target string) bool {
		file, anchor, anchored := strings.Cut(target, "#")
		if _, err := fs.Stat(root, file); err != nil || !anchored {
			return err == nil
		}
		if headings[file] == nil {
			page, _ := fs.ReadFile(root, file) // a page that cannot be read has no anchors
			headings[file] = anchors(page)
		}
		return slices.Contains(headings[file], anchor)
	}
	err = fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && slices.Contains([]string{".git", "dist", "testdata"}, entry.Name()) {
			return fs.SkipDir
		} else if err != nil || !entry.Type().IsRegular() {
			return err
		}
		content, err := fs.ReadFile(root, name)
		if bytes.IndexByte(content, 0) >= 0 {
			return nil // a program that someone built here
		}
		for _, target := range references(name, content) {
			if !exists(target) {
				broken = append(broken, name+" points to "+target)
			}
		}
		return err
	})
	return broken, err
}

func TestEveryLinkAndEveryPathToTheManualExists(t *testing.T) {
	if broken, err := brokenReferences(os.DirFS("..")); err != nil || broken != nil {
		t.Errorf("%v; these do not exist:\n%s", err, strings.Join(broken, "\n"))
	}
}

func TestBrokenReferencesAreFound(t *testing.T) {
	broken, err := brokenReferences(fstest.MapFS{
		"docs/a.md": {Data: []byte("# The `radio`, again\n```\n# comment\n[x](fenced.md)\n```\n" +
			"[1](#the-radio-again) [2](#comment) [3](../main.go) [4](b.md) [5](https://example.com/c.md) `[6](d.md)`")},
		"main.go": {Data: []byte("// See docs/a.md, docs/a.md#gone and ../docs/b.md.")},
	})
	want := []string{
		"docs/a.md points to docs/a.md#comment", "docs/a.md points to docs/b.md",
		"main.go points to docs/a.md#gone", "main.go points to docs/b.md",
	}
	if err != nil || !slices.Equal(broken, want) {
		t.Errorf("got %q, %v", broken, err)
	}
}
