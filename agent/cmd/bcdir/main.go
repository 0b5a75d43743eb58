// Bcdir gets objects across a lossy vehicle radio link before their deadline.
// Run "bcdir help" for its commands.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/config"
	"github.com/bcdir/bcdir/agent/internal/services/logqueue"
	"github.com/bcdir/bcdir/internal/cmdline"
	"github.com/bcdir/bcdir/internal/text"
)

const (
	exitFailed   = 1
	exitUsage    = 2
	exitDeadline = 3
	exitSome     = 4
	exitReplaced = 5
)

func main() {
	os.Exit(execute(context.Background(), &shell{stdin: os.Stdin, stdout: os.Stdout, stderr: os.Stderr, environ: os.Environ()}, os.Args[1:]))
}

// shell is what a command is given by whoever ran it.
type shell struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	environ        []string

	args       []string // what is left after the flags
	configPath string
	json       bool
	queue      *logqueue.Queue // nil unless stderr goes through one
}

// action is a command whose flags have been read.
type action func(context.Context, *shell) error

// command is one of the program's commands. The doc comment of its variable is its
// text in docs/commands.md, which "go generate ./docs" rewrites.
type command struct {
	name     string
	operand  string // as in the synopsis; in brackets if optional
	summary  string
	examples []string
	config   bool     // takes --config
	reports  bool     // takes --json
	required []string // flags
	// define declares the command's other flags.
	define func(*pflag.FlagSet) action
}

var commands = []command{
	demoCommand, initCommand, idCommand, peerAddCommand, peerListCommand, peerRemoveCommand, checkCommand, doctorCommand, runCommand, sendCommand, receiveCommand, statusCommand,
	outboxListCommand, outboxCancelCommand,
	fleetInitCommand, fleetEnrolCommand, fleetJoinCommand, fleetListCommand, fleetRevokeCommand, fleetLoadCommand,
	trialCommand, policyShowCommand, policyExportCommand, policyImportCommand, policyResetCommand,
	otaKeygenCommand, otaTrustCommand, otaPackCommand, otaPublishCommand, otaListCommand, otaWithdrawCommand, otaStatusCommand, otaInstallCommand,
	benchCommand, versionCommand,
}

// plain defines a command that has no flags of its own.
func plain(run action) func(*pflag.FlagSet) action {
	return func(*pflag.FlagSet) action { return run }
}

// execute runs a command line, and returns its exit status.
func execute(ctx context.Context, sh *shell, args []string) int {
	if len(args) == 0 {
		fmt.Fprint(sh.stderr, overview())
		return exitUsage
	}
	err := dispatch(ctx, sh, args)
	if sh.queue == nil {
		sh.queueStderr(plainNotice) // the last error must not hold up the exit
	}
	defer sh.queue.Flush()
	if err == nil {
		return 0
	}
	sh.notef("%v", err)
	_, misused := errors.AsType[usageError](err)
	_, misconfigured := errors.AsType[*config.Error](err)
	switch {
	case misused, misconfigured, errors.Is(err, agent.ErrInvalid), errors.Is(err, agent.ErrUnknownPeer), errors.Is(err, agent.ErrTooLarge):
		return exitUsage
	case errors.Is(err, agent.ErrDeadline):
		return exitDeadline
	case errors.Is(err, errSome):
		return exitSome
	case errors.Is(err, agent.ErrReplaced):
		return exitReplaced
	}
	return exitFailed
}

func dispatch(ctx context.Context, sh *shell, args []string) error {
	switch args[0] {
	case "help", "--help", "-h":
		return help(sh, args[1:])
	case "--version":
		args = append([]string{"version"}, args[1:]...)
	}
	if len(args) == 2 && (args[1] == "--help" || args[1] == "-h") {
		return help(sh, args[:1])
	}
	c, args, err := find(args)
	if err != nil {
		return err
	}
	flags, run := c.flags(sh)
	if err := cmdline.Parse(flags, args); errors.Is(err, pflag.ErrHelp) {
		return sh.print(c.help())
	} else if err != nil {
		return c.misuse(explainFlag(flags, err))
	}
	for _, name := range c.required {
		if flags.Lookup(name).Value.String() == "" {
			return c.misuse("--" + name + " is required")
		}
	}
	switch sh.args = flags.Args(); {
	case len(sh.args) > len(strings.Fields(c.operand)):
		return c.misuse(fmt.Sprintf("unexpected argument %q", sh.args[len(strings.Fields(c.operand))]))
	case len(sh.args) == 0 && c.operand != "" && c.operand[0] != '[':
		return c.misuse(c.operand + " is required")
	}
	return run(ctx, sh)
}

// find returns the command that args start with, and the rest of them.
func find(args []string) (command, []string, error) {
	for _, c := range commands {
		if words := strings.Fields(c.name); len(args) >= len(words) && slices.Equal(words, args[:len(words)]) {
			return c, args[len(words):], nil
		}
	}
	return command{}, nil, unknownCommand(args)
}

func (c command) flags(sh *shell) (*pflag.FlagSet, action) {
	flags := pflag.NewFlagSet(c.name, pflag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.SortFlags = false
	if c.config {
		flags.StringVar(&sh.configPath, "config", "/etc/bcdir/agent.toml", "the node's config `FILE`")
	}
	run := c.define(flags)
	if c.reports {
		flags.BoolVar(&sh.json, "json", false, "print the result as JSON")
	}
	return flags, run
}

// usageError is a mistake on the command line.
type usageError string

func (e usageError) Error() string { return string(e) }

func usagef(format string, args ...any) error { return usageError(fmt.Sprintf(format, args...)) }

func (c command) misuse(what string) error { return usagef("%s; see bcdir help %s", what, c.name) }

func (sh *shell) load() (*config.Config, error) { return config.Load(sh.configPath, sh.environ) }

func (sh *shell) print(text string) error {
	_, err := io.WriteString(sh.stdout, text)
	return err
}

// notef writes one line to stderr.
func (sh *shell) notef(format string, args ...any) {
	fmt.Fprintf(sh.stderr, "bcdir: %s\n", oneLine(fmt.Sprintf(format, args...)))
}

// oneLine makes words safe for a terminal, since part of them may be a peer's.
func oneLine(words string) string { return text.Printable(words) }

// report prints a result: value under --json, and otherwise words.
func report[T any](sh *shell, value T, words string) error {
	if !sh.json {
		return sh.print(words)
	}
	line, err := text.JSONLine(value)
	if err != nil {
		return err
	}
	return sh.print(string(line))
}
