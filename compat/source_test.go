//go:build unix

package compat

import (
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/bcdir/bcdir/"

// goFiles lists the build's source, without its tests.
func (b build) goFiles() (paths []string) {
	err := filepath.WalkDir(b.source, func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && path != b.source && slices.Contains([]string{".git", "dist", "testdata"}, entry.Name()):
			return fs.SkipDir
		case filepath.Ext(path) == ".go" && !strings.HasSuffix(path, "_test.go"):
			paths = append(paths, path)
		}
		return nil
	})
	return must(paths, err)
}

// goNames lists what another module can name: the exported declarations of each
// public package, with their fields and methods. Their types are left to apidiff.
func goNames(t *testing.T, b build) (names []string) {
	cmd := exec.Command("go", "list", "-buildvcs=false", "-export", "-f", `{{if ne .Name "main"}}{{.ImportPath}} {{.Export}}{{end}}`, "./...")
	cmd.Dir, cmd.Stderr = b.source, t.Output()
	output, err := cmd.Output()
	check(t, err)
	exports := map[string]string{}
	for line := range strings.Lines(string(output)) {
		if path, file, ok := strings.Cut(strings.TrimSpace(line), " "); ok && !strings.Contains(path, "/internal") {
			exports[path] = file
		}
	}
	packages := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })
	for path := range exports {
		scope := must(packages.Import(path)).Scope()
		for _, name := range slices.DeleteFunc(scope.Names(), func(name string) bool { return !token.IsExported(name) }) {
			full := "go " + strings.TrimPrefix(path, module) + "." + name
			names = append(names, full)
			if declared, ok := scope.Lookup(name).(*types.TypeName); ok {
				for _, member := range members(declared.Type()) {
					names = append(names, full+"."+member)
				}
			}
		}
	}
	return names
}

// members lists a type's exported methods and fields, promoted ones included.
func members(of types.Type) (names []string) {
	for _, receiver := range []types.Type{of, types.NewPointer(of)} {
		for method := range types.NewMethodSet(receiver).Methods() {
			names = append(names, method.Obj().Name())
		}
	}
	if pointer, ok := of.(*types.Pointer); ok {
		of = pointer.Elem()
	}
	if s, ok := of.Underlying().(*types.Struct); ok {
		for field := range s.Fields() {
			if names = append(names, field.Name()); field.Embedded() {
				names = append(names, members(field.Type())...)
			}
		}
	}
	return slices.DeleteFunc(names, func(name string) bool { return !token.IsExported(name) })
}

// private are the places whose JSON no user sees. The golden files and the exchange check those of updates.
var private = []string{"agent/internal/services/ota/records.go", "agent/internal/services/ota/messages.go", "lab/internal/triallog/", "packaging/"}

// jsonStructs lists the JSON fields of each struct, after the top folder that it is in.
// It covers what the tour cannot reach: slow commands, and fields that appear only after a fault.
// A struct's name is left out, so that it may be renamed or moved.
func jsonStructs(t *testing.T, b build) (names []string) {
	var all []structType
	named := map[string]structType{}
	for _, path := range b.goFiles() {
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
		check(t, err)
		path = must(filepath.Rel(b.source, path))
		if b.name != "today" && slices.ContainsFunc(private, func(prefix string) bool { return strings.HasPrefix(path, prefix) }) {
			continue
		}
		top, _, _ := strings.Cut(path, "/")
		for node := range ast.Preorder(file) {
			switch node := node.(type) {
			case *ast.StructType:
				all = append(all, structType{node, top, file.Name.Name})
			case *ast.TypeSpec:
				if s, ok := node.Type.(*ast.StructType); ok {
					named[top+"/"+file.Name.Name+"."+node.Name.Name] = structType{s, top, file.Name.Name}
				}
			}
		}
	}
	for _, s := range all {
		if tags := s.jsonTags(named); len(tags) > 0 {
			slices.Sort(tags)
			names = append(names, "object "+s.top+" "+strings.Join(tags, " "))
		}
	}
	return names
}

// structType is a struct in the source, with the top folder and the name of its package.
type structType struct {
	*ast.StructType
	top, pkg string
}

// jsonTags lists the names that the struct's tags give, and those of the structs that it embeds.
func (s structType) jsonTags(named map[string]structType) (tags []string) {
	for _, field := range s.Fields.List {
		if field.Tag != nil {
			if name, _, _ := strings.Cut(reflect.StructTag(strings.Trim(field.Tag.Value, "`")).Get("json"), ","); name != "" && name != "-" {
				tags = append(tags, name)
			}
		} else if field.Names == nil {
			name := strings.TrimPrefix(types.ExprString(field.Type), "*")
			if !strings.Contains(name, ".") {
				name = s.pkg + "." + name
			}
			if embedded, ok := named[s.top+"/"+name]; ok {
				tags = append(tags, embedded.jsonTags(named)...)
			}
		}
	}
	return tags
}
