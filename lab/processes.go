package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/lab/internal/cli"
)

// processFlags move a comparison to real processes, sockets and time.
type processFlags struct {
	on        bool
	bcdir     string
	markAbove time.Duration
}

func (p *processFlags) add(flags *pflag.FlagSet) {
	flags.BoolVar(&p.on, "processes", false, "run each scheme as two processes on loopback, in real time; implies --late drop and --jobs 1")
	flags.StringVar(&p.bcdir, "bcdir", "bcdir", "the `PROGRAM` that --processes runs for the agent's schemes")
	flags.DurationVar(&p.markAbove, "ecn", 0, "with --processes, mark ECN-capable packets that wait longer than this in the queue")
}

// apply checks the flags, and changes the defaults of m to suit them.
func (p *processFlags) apply(m *methodFlags, flags *pflag.FlagSet) error {
	if !p.on {
		if flags.Changed("bcdir") || flags.Changed("ecn") {
			return cli.Usage(errors.New("--bcdir and --ecn need real sockets: add --processes"))
		}
		return nil
	}
	virtualOnly := []string{"state", "save-state"}
	if i := slices.IndexFunc(virtualOnly, flags.Changed); i >= 0 {
		return cli.Usage(fmt.Errorf("--%s works only in virtual time: leave it out, or --processes", virtualOnly[i]))
	}
	if m.bcdir = p.bcdir; !flags.Changed("scheme") {
		m.schemes = agentSchemes
	}
	if !flags.Changed("late") {
		m.late = "drop"
	}
	if !flags.Changed("jobs") {
		m.jobs = 1
	}
	return cli.Within("ecn", p.markAbove, 0, time.Minute)
}

// note corrects a report's account of the method.
func (p *processFlags) note(virtual string) string {
	if !p.on {
		return virtual
	}
	return strings.Replace(virtual, "in virtual time", "between two processes in real time", 1)
}
