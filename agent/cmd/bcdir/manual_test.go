package main

import (
	"fmt"
	"go/ast"
	"regexp"
	"strings"
	"testing"

	"github.com/bcdir/bcdir/internal/manual"
)

// The doc comment of each command's variable, such as peerAddCommand, is its text in the manual.
func TestTheManualHasEveryCommand(t *testing.T) {
	described := map[string]string{}
	manual.Comments(t, func(node ast.Node, comment string) {
		if _, ok := node.(*ast.GenDecl); ok {
			variable, rest, _ := strings.Cut(comment, " ")
			described[strings.ToLower(variable)] = rest
		}
	})
	index, sections := "| Command | Purpose |\n|---|---|\n", ""
	for _, c := range commands {
		text := described[strings.ReplaceAll(c.name, " ", "")+"command"]
		if text == "" {
			t.Errorf("the variable of the command %s has no doc comment", c.name)
		}
		flags, _ := c.flags(new(shell))
		index += manual.Row(fmt.Sprintf("[`%s`](#%s)", c.name, strings.ReplaceAll(c.name, " ", "-")), c.summary)
		sections += fmt.Sprintf("\n### %s\n\n```\n%s\n```\n\n`bcdir %s` %s\n", c.name, c.synopsis(), c.name, text)
		if table := manual.Flags(flags, "config", "json"); table != "" {
			sections += "\n" + table
		}
	}
	manual.Check(t, "../../../docs/commands.md", "the commands", index+sections)
}

func TestTheFormsOfHelpAgreeAndExamplesUseRealFlags(t *testing.T) {
	for _, c := range commands {
		words := strings.Fields(c.name)
		text := succeed(t, append(words, "--help")...)
		if text != succeed(t, append([]string{"help"}, words...)...) || !strings.Contains(succeed(t, "help"), c.summary) {
			t.Errorf("the forms of help differ for %s", c.name)
		}
		flags, _ := c.flags(new(shell))
		for _, used := range regexp.MustCompile(`--([a-z]+)`).FindAllStringSubmatch(strings.Join(c.examples, " "), -1) {
			if flags.Lookup(used[1]) == nil {
				t.Errorf("an example of %s has no such flag as %s", c.name, used[0])
			}
		}
	}
}
