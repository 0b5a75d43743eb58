// Package manual lets a test write a part of the manual from the code. The test
// fails while the page says something else, and "go generate ./docs" runs it with
// -rewrite, which mends the page. The words come from Go comments, so that they
// stand beside what they describe and add nothing to the binary.
package manual

import (
	"flag"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"
)

var rewrite = flag.Bool("rewrite", false, "rewrite the generated parts of the manual")

const closing = "\n<!-- End of the generated part. -->"

// Check compares the part of page that is called name with text.
func Check(t testing.TB, page, name, text string) {
	t.Helper()
	old, err := os.ReadFile(page)
	if err != nil {
		t.Fatal(err)
	}
	opening := fmt.Sprintf("<!-- Generated: %s. Edit the code, and run go generate ./docs. -->\n", name)
	before, rest, opened := strings.Cut(string(old), opening)
	_, after, closed := strings.Cut(rest, closing)
	switch fresh := before + opening + "\n" + strings.TrimSpace(text) + "\n" + closing + after; {
	case !opened || !closed:
		t.Errorf("%s has no place for %s; add these lines to it:\n%s%s", page, name, opening, closing)
	case fresh == string(old):
	case !*rewrite:
		t.Errorf("%s is out of date on %s; run go generate ./docs", page, name)
	default:
		if err := os.WriteFile(page, []byte(fresh), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

// Comments calls visit with each node of the package under test that has a
// comment on the lines just above it. An outer node comes before those inside it.
func Comments(t testing.TB, visit func(node ast.Node, comment string)) {
	t.Helper()
	names, _ := filepath.Glob("*.go") // the pattern is well formed
	for _, name := range names {
		if strings.HasSuffix(name, "_test.go") {
			continue
		}
		positions := token.NewFileSet()
		file, err := parser.ParseFile(positions, name, nil, parser.ParseComments)
		if err != nil {
			t.Fatal(err)
		}
		above := map[int]string{}
		for _, group := range file.Comments {
			above[positions.Position(group.End()).Line+1] = strings.TrimSpace(group.Text())
		}
		for node := range ast.Preorder(file) {
			if comment := above[positions.Position(node.Pos()).Line]; comment != "" {
				visit(node, comment)
			}
		}
	}
}

// Row returns one row of a Markdown table.
func Row(cells ...string) string {
	row := "|"
	for _, cell := range cells {
		row += " " + strings.NewReplacer("\n", " ", "|", `\|`).Replace(cell) + " |"
	}
	return row + "\n"
}

// Flags returns a table of the flags, with the words that help prints. It leaves
// out those named in common, and is empty if none is left.
func Flags(flags *pflag.FlagSet, common ...string) string {
	var rows string
	flags.VisitAll(func(f *pflag.Flag) {
		value, usage := pflag.UnquoteUsage(f)
		if value != "" && f.DefValue != "" && f.DefValue != "[]" {
			usage += " (default `" + f.DefValue + "`)"
		}
		if !slices.Contains(common, f.Name) {
			rows += Row("`"+strings.TrimSpace("--"+f.Name+" "+value)+"`", usage)
		}
	})
	if rows == "" {
		return ""
	}
	return "| Flag | Meaning |\n|---|---|\n" + rows
}
