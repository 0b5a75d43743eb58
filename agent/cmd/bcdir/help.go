package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/agent/internal/services/config"
	"github.com/bcdir/bcdir/agent/internal/syntax/spell"
)

func help(sh *shell, topic []string) error {
	switch strings.Join(topic, " ") {
	case "", "help":
		return sh.print(overview())
	case "config":
		return sh.print("These are the keys of agent.toml, and the environment variables that override them:\n\n" + config.Reference() +
			"\nSizes, rates and times need units: \"64MiB\", \"12Mbit/s\", \"30s\".\nbcdir check prints the values in force, and docs/config.md explains each key.\n")
	}
	var group []string
	for _, c := range commands {
		if len(topic) == 1 && strings.HasPrefix(c.name, topic[0]+" ") {
			group = append(group, c.help())
		}
	}
	if group != nil {
		return sh.print(strings.Join(group, "\n"))
	}
	c, rest, err := find(topic)
	if err != nil {
		return err
	} else if len(rest) > 0 {
		return c.misuse(fmt.Sprintf("unexpected argument %q", rest[0]))
	}
	return sh.print(c.help())
}

func overview() string {
	var b strings.Builder
	b.WriteString("bcdir gets objects across a lossy vehicle radio link before their deadline.\n\nCommands:\n")
	for _, c := range commands {
		fmt.Fprintf(&b, "  %-13s %s\n", c.name, c.summary)
	}
	b.WriteString(`
Two nodes on one machine:
  bcdir init --dir rsu --name rsu --listen 127.0.0.1:4433
  bcdir init --dir obu --name obu --listen 127.0.0.1:4434
  bcdir peer add --config rsu/agent.toml --name obu --key $(bcdir id --config obu/agent.toml)
  bcdir peer add --config obu/agent.toml --name rsu --key $(bcdir id --config rsu/agent.toml) --address 127.0.0.1:4433
  bcdir run --config rsu/agent.toml &
  bcdir run --config obu/agent.toml &
  echo hello | bcdir send --config rsu/agent.toml --to obu --name hello.txt -
  cat obu/inbox/rsu/hello.txt

Exit status: 0 done, 1 failed, 2 bad usage or config, 3 deadline missed,
4 only some peers reached, 5 replaced by a newer object.
For more, run bcdir help COMMAND or bcdir help config.
`)
	return b.String()
}

func (c command) help() string {
	flags, _ := c.flags(new(shell))
	var rows []string
	flags.VisitAll(func(f *pflag.Flag) {
		value, usage := pflag.UnquoteUsage(f)
		if value != "" && f.DefValue != "" {
			usage += " (default " + f.DefValue + ")"
		}
		rows = append(rows, fmt.Sprintf("  --%s %s\t%s", f.Name, value, usage))
	})
	return fmt.Sprintf("Usage: %s\n\n%s%s.\n\nFlags:\n%s\nExamples:\n  %s\n",
		c.synopsis(), strings.ToUpper(c.summary[:1]), c.summary[1:], table(rows), strings.Join(c.examples, "\n  "))
}

func (c command) synopsis() string {
	words := []string{"bcdir", c.name}
	flags, _ := c.flags(new(shell))
	flags.VisitAll(func(f *pflag.Flag) {
		value, _ := pflag.UnquoteUsage(f)
		word := strings.TrimSpace("--" + f.Name + " " + value)
		if !slices.Contains(c.required, f.Name) {
			word = "[" + word + "]"
		}
		words = append(words, word)
	})
	return strings.TrimSpace(strings.Join(append(words, c.operand), " "))
}

func unknownCommand(args []string) error {
	if strings.HasPrefix(args[0], "-") {
		return usagef("%s: the command comes first, and its flags after; see bcdir help", args[0])
	}
	var names []string
	for _, c := range commands {
		names = append(names, c.name)
	}
	if group := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !strings.HasPrefix(name, args[0]+" ") }); len(group) > 1 {
		return usagef("use one of %s; see bcdir help %s", strings.Join(group, ", "), args[0])
	}
	meant, typed := spell.Nearest(args[0], names), args[0]
	if len(args) > 1 && strings.HasPrefix(meant, typed+" ") {
		typed += " " + args[1]
	}
	if meant != "" {
		return usagef("unknown command %q; did you mean %s?", typed, meant)
	}
	return usagef("unknown command %q; see bcdir help", typed)
}

// explainFlag adds the flag that was probably meant to an error from Parse.
func explainFlag(flags *pflag.FlagSet, err error) string {
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return err.Error()
	}
	var names []string
	flags.VisitAll(func(f *pflag.Flag) { names = append(names, f.Name) })
	typed, _, _ := strings.Cut(unknown.GetSpecifiedShortnames(), "=")
	if typed == "" {
		typed = unknown.GetSpecifiedName()
	}
	if meant := spell.Nearest(typed, names); meant != "" {
		return fmt.Sprintf("%v (did you mean --%s?)", err, meant)
	}
	return err.Error()
}
