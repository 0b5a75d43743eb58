package config

import (
	"cmp"
	"go/ast"
	"go/types"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/bcdir/bcdir/internal/manual"
)

const (
	page   = "../../../../docs/config.md"
	header = "| Key | Type | Default | Meaning |\n|---|---|---|---|\n"
)

// kinds names the type of value that each maker of a setting reads. The manual's table of values explains them.
var kinds = map[string]string{
	"word": "text", "words": "text", "location": "path", "optionalLocation": "path", "toggle": "boolean", "negated": "boolean",
	"count": "integer", "size": "size", "rate": "rate", "duration": "time", "share": "share", "pin": "pin",
	"measure": "quantity", "level": "quantity", "tcpAddress": "address",
}

// description is what the source says of a key: the comment above its entry, and the function that makes it.
type description struct{ kind, meaning string }

func descriptions(t *testing.T) map[string]description {
	all := map[string]description{}
	manual.Comments(t, func(node ast.Node, comment string) {
		if call, ok := node.(*ast.CallExpr); ok && len(call.Args) > 0 {
			if key, err := strconv.Unquote(types.ExprString(call.Args[0])); err == nil {
				all[key] = description{kinds[types.ExprString(call.Fun)], comment}
			}
		}
	})
	return all
}

func TestTheManualHasEveryKey(t *testing.T) {
	described, defaults := descriptions(t), must(parse("/agent.toml", []byte(`listen = ":1"`), nil))
	tables := map[string]string{}
	for _, s := range settings {
		d := described[s.key]
		if d.kind == "" || d.meaning == "" {
			t.Errorf("%s needs a comment above its entry, and the function that makes it needs a place in kinds", s.key)
		}
		value := "`" + strings.Replace(s.literal(defaults), `"/`, `"`, 1) + "`" // paths start from the file's folder
		switch {
		case s.key == "listen":
			value = "required"
		case s.get(defaults) == "":
			value = "empty"
		}
		section, _ := s.split()
		tables[cmp.Or(section, "top")] += manual.Row("`"+s.key+"`", d.kind, value, d.meaning)
	}
	for section, rows := range tables {
		manual.Check(t, page, section+" keys", header+rows)
	}
}

// The keys of a peer and of a path are plain lists, so the comment above each
// starts with its type and its default, as in "(text, required)".
func TestTheManualHasEveryKeyOfAPeer(t *testing.T) {
	form, comments := regexp.MustCompile(`(?s)^\((\w+), ([^)]+)\) (.+)`), map[string][]string{}
	var list string
	manual.Comments(t, func(node ast.Node, comment string) {
		switch node := node.(type) {
		case *ast.ValueSpec:
			list = node.Names[0].Name
		case *ast.BasicLit:
			comments[list+node.Value] = form.FindStringSubmatch(comment)
		}
	})
	for _, table := range []struct {
		list, name string
		keys       []string
	}{{"peerKeys", "peer", peerKeys}, {"pathKeys", "peer.path", pathKeys}} {
		rows := header
		for _, key := range table.keys {
			c := comments[table.list+strconv.Quote(key)]
			if c == nil {
				t.Fatalf("%s in %s needs a comment that matches %s", key, table.list, form)
			}
			rows += manual.Row("`"+table.name+"."+key+"`", c[1], c[2], c[3])
		}
		manual.Check(t, page, table.name+" keys", rows)
	}
}

func TestTheManualsExampleLoads(t *testing.T) {
	_, example, _ := strings.Cut(string(must(os.ReadFile(page))), "```toml\n")
	example, _, _ = strings.Cut(example, "```")
	if _, err := parse("example", []byte(example), nil); err != nil {
		t.Error(err)
	}
}
