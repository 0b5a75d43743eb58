package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/bcdir/bcdir/agent/internal/decide/policy"
	"github.com/bcdir/bcdir/agent/internal/edges/files"
	"github.com/bcdir/bcdir/agent/internal/edges/posterior"
	"github.com/bcdir/bcdir/agent/internal/services/config"
	"github.com/bcdir/bcdir/agent/internal/services/control"
	"github.com/bcdir/bcdir/internal/cmdline"
)

// policyShowCommand shows what the node has [learned](design.md#learning). For each scheme's bandit it gives the
// rounds learned from, and the action that the bandit picks most often in 200 draws, for a 100 KB object on some
// of [the lab's links](lab.md#links) with no radio readings. JSON has `policy_version` and `schemes[]`, with
// `scheme`, `rounds`, and `choices[]` of `link`, `action` and `share`.
//
// All four `policy` commands act on the running agent, or on its saved state if it is stopped.
var policyShowCommand = command{
	name: "policy show", summary: "show what the node has learned", config: true, reports: true,
	examples: []string{"bcdir policy show --config obu/agent.toml"},
	define: plain(func(ctx context.Context, sh *shell) error {
		p, err := sh.learned(ctx)
		if err != nil {
			return err
		}
		return sh.describe(p, "")
	}),
}

// policyExportCommand writes what the node has learned to stdout, or to a `FILE` that is new or an earlier export.
// An export holds no key, peer or position. It is JSON, with `format` (`bcdir-policy`), `version` (1),
// `policy_version` and `posteriors[]`. Each of those has `scheme`, `rounds`, `state` in base64, and the state's
// `sha256`. Once the scheme `bcdir` has learned a forecast, its entry also has `forecast[]`, with a `state` and
// `sha256` for each of [its four models](formats.md#the-posterior).
var policyExportCommand = command{
	name: "policy export", operand: "[FILE]", summary: "write what the node has learned to a file, or to standard output", config: true,
	examples: []string{"bcdir policy export --config obu/agent.toml learned.json"},
	define: plain(func(ctx context.Context, sh *shell) error {
		p, err := sh.learned(ctx)
		if err != nil {
			return err
		}
		file, err := posterior.Encode(p)
		if err != nil {
			return err
		}
		if len(sh.args) == 0 || sh.args[0] == "-" {
			return sh.print(string(file))
		}
		if err := cmdline.CheckFiles(nil, cmdline.Output{Role: "the export", Path: sh.args[0], Own: posterior.Recognise}); err != nil {
			return usageError(err.Error())
		}
		if info, err := os.Stat(sh.args[0]); err == nil && !info.Mode().IsRegular() {
			return os.WriteFile(sh.args[0], file, 0o644) // a device or a pipe must not be replaced
		}
		return files.Write(sh.args[0], file, 0o644)
	}),
}

// policyImportCommand replaces all that the node has learned, saves the result at once, and shows it. If the file
// is damaged, or has another policy version or number of features, the command changes nothing, names the
// difference, and exits with 2.
var policyImportCommand = command{
	name: "policy import", operand: "FILE|-", summary: "replace what the node has learned with a file from policy export", config: true, reports: true,
	examples: []string{"bcdir policy import learned.json"},
	define: plain(func(ctx context.Context, sh *shell) error {
		in, err := sh.open(sh.args[0])
		if err != nil {
			return err
		}
		defer in.Close()
		file, err := io.ReadAll(io.LimitReader(in, posterior.MaxSize+1))
		if err != nil {
			return err
		}
		p, err := posterior.Decode(file)
		if err != nil {
			return usagef("%s: %v", sh.args[0], err)
		}
		return sh.teach(ctx, p, "Imported.\n\n")
	}),
}

// policyResetCommand makes the node forget what it has learned, as an import of a new unit's export would.
var policyResetCommand = command{
	name: "policy reset", summary: "make the node forget what it has learned", config: true, reports: true,
	examples: []string{"bcdir policy export before.json && bcdir policy reset"},
	define: plain(func(ctx context.Context, sh *shell) error {
		p, err := posterior.Fresh()
		if err != nil {
			return err
		}
		return sh.teach(ctx, p, "Reset.\n\n")
	}),
}

// learned asks the agent, or reads its saved state if it is stopped.
func (sh *shell) learned(ctx context.Context) (*policy.Policy, error) {
	c, err := sh.load()
	if err != nil {
		return nil, err
	}
	file, err := control.Client(c.Socket).ExportPolicy(ctx)
	if errors.Is(err, control.ErrNotRunning) {
		return posterior.Load(c.Store())
	} else if err != nil {
		return nil, err
	}
	p, err := posterior.Decode(file)
	if err != nil {
		return nil, fmt.Errorf("the running agent is of another release, so restart it: %w", err)
	}
	return p, nil
}

// teach gives p to the agent, or replaces its saved state if it is stopped.
func (sh *shell) teach(ctx context.Context, p *policy.Policy, done string) error {
	c, err := sh.load()
	if err != nil {
		return err
	}
	file, err := posterior.Encode(p)
	if err != nil {
		return err
	}
	// An agent takes this lock to start. One that has never run may have no folder to lock.
	if unlock, err := files.Lock(filepath.Dir(c.Socket)); err == nil {
		defer unlock()
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err = control.Client(c.Socket).ImportPolicy(ctx, file); errors.Is(err, control.ErrNotRunning) {
		err = saveState(c, p)
	}
	if err != nil {
		return err
	}
	return sh.describe(p, done)
}

// saveState leaves what root writes to the folder's owner, as whom the agent runs.
func saveState(c *config.Config, p *policy.Policy) error {
	if c.StateMTD != "" {
		return posterior.Save(c.Store(), p)
	}
	dir := c.Node.StateDir
	var err error
	if os.Mkdir(dir, 0o750) == nil { // if it is still missing, saving says so
		err = inheritOwner(dir)
	}
	err = cmp.Or(err, posterior.Save(c.Store(), p))
	for _, saved := range p.Posteriors() {
		copies, _ := fs.Glob(os.DirFS(dir), posterior.RecordName(saved)+".*") // the pattern is sound
		for _, name := range copies {
			err = cmp.Or(err, inheritOwner(filepath.Join(dir, name)))
		}
	}
	return err
}

func (sh *shell) describe(p *policy.Policy, heading string) error {
	d, err := posterior.Describe(p)
	if err != nil {
		return err
	}
	rows := []string{"SCHEME\tROUNDS\tLINK\tLIKELIEST ACTION\tOF DRAWS"}
	for _, b := range d.Schemes {
		for _, c := range b.Choices {
			rows = append(rows, fmt.Sprintf("%s\t%d\t%s\t%s\t%.0f%%", b.Scheme, b.Rounds, c.Link, c.Action, 100*c.Share))
		}
	}
	return report(sh, d, heading+table(rows))
}
