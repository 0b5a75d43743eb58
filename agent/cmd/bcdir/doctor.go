package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bcdir/bcdir/agent/internal/services/config"
	"github.com/bcdir/bcdir/agent/internal/services/control"
	"github.com/bcdir/bcdir/agent/internal/services/hardware"
)

// doctorCommand checks the key, entropy, radio, channel, pins, temperature sensor, watchdog, storage, inbox, updates,
// socket buffers, and each path with its interface. It says how to mend each fault, changes nothing, and exits
// with 1 if a check fails. The checks run with your rights, and the agent may have fewer, so the command adds the
// warnings of a running agent. JSON has `ok`, and `checks[]` with `name`, `ok` and `detail`.
var doctorCommand = command{
	name: "doctor", summary: "check the radio, paths, pins, storage and buffers, and say how to mend them", config: true, reports: true,
	examples: []string{"bcdir doctor", "bcdir doctor --json | jq .ok"},
	define:   plain(doctor),
}

type diagnosis struct {
	OK     bool             `json:"ok"`
	Checks []hardware.Check `json:"checks"`
}

func doctor(ctx context.Context, sh *shell) error {
	c, err := sh.load()
	if err != nil {
		return err
	}
	if _, err = c.WithKey(); err == nil && c.KeyWarning() != "" {
		err = errors.New(c.KeyWarning())
	}
	checks := append([]hardware.Check{hardware.NewCheck("key", c.KeyFile, err)}, hardware.Examine(c)...)
	checks = append(checks, examinePaths(c)...)
	checks = append(checks, askAgent(ctx, c, checks)...)
	var rows []string
	faults := 0
	for _, check := range checks {
		verdict := "ok"
		if !check.OK {
			verdict = "FAULT"
			faults++
		}
		rows = append(rows, verdict+"\t"+check.Name+"\t"+oneLine(check.Detail))
	}
	if err := report(sh, diagnosis{faults == 0, checks}, table(rows)); err != nil || faults == 0 {
		return err
	}
	return fmt.Errorf("%d of %d checks failed", faults, len(checks))
}

// askAgent adds what only a running agent knows, such as a right that its user lacks.
func askAgent(ctx context.Context, c *config.Config, known []hardware.Check) []hardware.Check {
	status, err := control.Client(c.Socket).Status(ctx)
	if errors.Is(err, control.ErrNotRunning) {
		return []hardware.Check{hardware.NewCheck("agent", "not running", nil)}
	}
	checks := []hardware.Check{hardware.NewCheck("agent", "running", err)}
	for _, warning := range status.Warnings {
		if !slices.ContainsFunc(known, func(check hardware.Check) bool { return !check.OK && strings.Contains(warning, check.Detail) }) {
			checks = append(checks, hardware.Check{Name: "agent", Detail: warning})
		}
	}
	for _, p := range status.Peers {
		if !p.Connected && p.Role == "" { // out of range is no fault, but it may be why nothing moves
			checks = append(checks, hardware.NewCheck("peer", fmt.Sprintf("%s is not connected (%s); last heard: %s", p.Name, cmp.Or(p.Error, "it has not dialled"), formatHeard(p)), nil))
		}
		for _, path := range p.Paths {
			if p.Connected && !path.Connected {
				checks = append(checks, hardware.NewCheck("peer", fmt.Sprintf("%s is connected, but not by %s (%s)", p.Name, pathName(path.Address, path.Interface), cmp.Or(path.Error, "no answer")), nil))
			}
		}
	}
	return checks
}
