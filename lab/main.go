// Lab is the workstation program that judges bcdir: the paper's analysis, and
// the shipping agent against its rivals in virtual time. docs/lab.md is its manual.
package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/internal/text"
	"github.com/bcdir/bcdir/lab/internal/cli"
)

// command is one subcommand. Results go to stdout, and progress to stderr.
type command struct {
	name, summary string
	run           func(args []string, stdout, stderr io.Writer) error
}

var commands = []command{
	{"model", "the paper's analysis, and the cheapest redundancy for a message", runModel},
	{"paper", "the paper's whole evaluation, with a verdict on each claim", runPaper},
	{"compare", "schemes and rivals on emulated links and measured traces", runCompare},
	{"sweep", "the same on random links, to find where the default is weak", runSweep},
	{"ablate", "each mechanism of the default scheme taken away in turn", runAblate},
	{"crossing", "the paper's urban scenario, on SUMO and ns-3", runCrossing},
	{"report", "the logs of bcdir trial, as one page, CSV and GeoJSON", runReport},
	{"drive", "an emulated link between two real agents, to rehearse a trial", runDrive},
	{"update", "an update collected from two RSUs in turn, over measured drives", runUpdate},
	{"broadcast", "one RSU that serves many vehicles, against unicast", runBroadcast},
}

func main() { os.Exit(run(os.Args[1:], os.Stdout, os.Stderr)) }

// run returns the exit status: 0 done, 1 failed, 2 bad usage.
func run(args []string, stdout, stderr io.Writer) int {
	if len(args) == 0 {
		usage(stderr)
		return 2
	}
	out := &checkedWriter{Writer: stdout}
	asksHelp := slices.Contains([]string{"help", "-h", "--help"}, args[0])
	if asksHelp && len(args) == 1 {
		usage(out)
		return exitStatus(stderr, "help", out.err)
	} else if asksHelp {
		args = append(slices.Clone(args[1:]), "--help")
	}
	i := slices.IndexFunc(commands, func(c command) bool { return c.name == args[0] })
	if i < 0 {
		fmt.Fprintf(stderr, "lab: there is no command %q\n\n", args[0])
		usage(stderr)
		return 2
	}
	err := commands[i].run(args[1:], out, stderr)
	if err == nil || errors.Is(err, pflag.ErrHelp) {
		err = out.err
	}
	return exitStatus(stderr, args[0], err)
}

// checkedWriter keeps its first error, so that no write fails unnoticed.
type checkedWriter struct {
	io.Writer
	err error
}

func (w *checkedWriter) Write(p []byte) (int, error) {
	n, err := w.Writer.Write(p)
	w.err = cmp.Or(w.err, err)
	return n, err
}

// exitStatus also reports err, unless it is nil.
func exitStatus(stderr io.Writer, name string, err error) int {
	if err == nil {
		return 0
	}
	for line := range strings.SplitSeq(err.Error(), "\n") {
		fmt.Fprintf(stderr, "lab %s: %s\n", name, text.Printable(line))
	}
	if _, ok := errors.AsType[cli.UsageError](err); ok {
		return 2
	}
	return 1
}

func usage(w io.Writer) {
	fmt.Fprint(w, "Usage: lab COMMAND [FLAGS]\n\n")
	for _, c := range commands {
		fmt.Fprintf(w, "  %-9s %s\n", c.name, c.summary)
	}
	fmt.Fprint(w, "\nlab COMMAND --help lists a command's flags.\n")
}
