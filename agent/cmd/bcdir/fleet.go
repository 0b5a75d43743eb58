package main

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/agent/internal/edges/fleet"
	"github.com/bcdir/bcdir/agent/internal/services/config"
	"github.com/bcdir/bcdir/agent/internal/services/control"
	"github.com/bcdir/bcdir/agent/internal/syntax/pubkey"
)

// inAuthority defines a command that works in a fleet's folder.
func inAuthority(flags *pflag.FlagSet, create bool, run func(*shell, fleet.Authority) error) action {
	dir := flags.String("dir", "", "the fleet's `DIR`, which holds its private key; keep it off the boards")
	return func(_ context.Context, sh *shell) error {
		authority, err := config.OpenFleet(*dir, create)
		if err == nil {
			err = run(sh, authority)
		}
		if errors.Is(err, fleet.ErrRequest) {
			return usagef("%v", err)
		}
		return err
	}
}

type unitReport struct {
	Name      string `json:"name"`
	Role      string `json:"role"`
	Key       string `json:"key"`
	Revoked   bool   `json:"revoked"`
	Enrolment string `json:"enrolment"`
}

func describeUnit(u fleet.Unit) unitReport {
	return unitReport{u.Name, u.Role.String(), pubkey.Format(u.Key), u.Revoked, u.String()}
}

// fleetInitCommand starts a [fleet](security.md#fleets) by writing `DIR/fleet.key`. It never replaces one. JSON
// has `key`.
var fleetInitCommand = command{
	name: "fleet init", summary: "make a fleet key, and print its public half", reports: true, required: []string{"dir"},
	examples: []string{"bcdir fleet init --dir fleet"},
	define: func(flags *pflag.FlagSet) action {
		return inAuthority(flags, true, func(sh *shell, authority fleet.Authority) error {
			key := pubkey.Format(authority.Key.Public().(ed25519.PublicKey))
			return report(sh, map[string]string{"key": key}, key+"\n")
		})
	},
}

// fleetEnrolCommand prints a unit's enrolment and nothing else, and keeps a copy in `DIR/units`. A name can pass
// to a new key once the old key is revoked. JSON has `name`, `role`, `key`, `revoked` and `enrolment`.
var fleetEnrolCommand = command{
	name: "fleet enrol", summary: "sign a unit's public key, and print its enrolment", reports: true,
	required: []string{"dir", "name", "role", "key"},
	examples: []string{`bcdir fleet enrol --dir fleet --name car-17 --role obu --key "$(ssh car-17 bcdir id)"`},
	define: func(flags *pflag.FlagSet) action {
		var name, role, key *string
		run := inAuthority(flags, false, func(sh *shell, authority fleet.Authority) error {
			r, err := fleet.ParseRole(strings.TrimSpace(*role))
			if err != nil {
				return usagef("--role: %v", err)
			}
			public, err := pubkey.Parse(*key)
			if err != nil {
				return usagef("--key: %v", err)
			}
			e, err := authority.Enrol(public, r, strings.TrimSpace(*name))
			if err != nil {
				return err
			}
			return report(sh, describeUnit(fleet.Unit{Enrolment: e}), e.String()+"\n")
		})
		name = flags.String("name", "", "the unit's `NAME` throughout the fleet")
		role = flags.String("role", "", "`obu|rsu`: a vehicle or a roadside unit")
		key = flags.String("key", "", "the public `KEY` that bcdir id prints on the unit")
		return run
	},
}

// fleetJoinCommand stores the enrolment, if it is for this unit's key. A running agent takes it up at once. JSON
// is as for `fleet enrol`.
var fleetJoinCommand = command{
	name: "fleet join", operand: "ENROLMENT", summary: "give this unit its enrolment", config: true, reports: true,
	examples: []string{`bcdir fleet join "$ENROLMENT"`},
	define: plain(func(ctx context.Context, sh *shell) error {
		c, err := sh.load()
		if err != nil {
			return err
		}
		e, err := fleet.ParseEnrolment(sh.args[0])
		if err != nil {
			return usagef("%v", err)
		}
		if err := c.Join(e); err != nil {
			return err
		}
		text := fmt.Sprintf("This node is the %s %s, as %s now says. %s\n", e.Role, e.Name, c.EnrolmentFile(), sh.tellAgent(ctx))
		return report(sh, describeUnit(fleet.Unit{Enrolment: e}), text)
	}),
}

// fleetListCommand lists every unit that was enrolled from `DIR`. JSON has `units`, and `revocations`, the number
// of the latest revocation list.
var fleetListCommand = command{
	name: "fleet list", summary: "list the enrolled units", reports: true, required: []string{"dir"},
	examples: []string{"bcdir fleet list --dir fleet"},
	define: func(flags *pflag.FlagSet) action {
		return inAuthority(flags, false, func(sh *shell, authority fleet.Authority) error {
			units, list, err := authority.Read()
			if err != nil {
				return err
			}
			all, rows := []unitReport{}, []string{"NAME\tROLE\tREVOKED\tKEY"}
			for _, u := range units {
				all = append(all, describeUnit(u))
				rows = append(rows, fmt.Sprintf("%s\t%s\t%s\t%s", u.Name, u.Role, map[bool]string{true: "yes", false: "no"}[u.Revoked], pubkey.Format(u.Key)))
			}
			return report(sh, struct {
				Units       []unitReport `json:"units"`
				Revocations uint64       `json:"revocations"`
			}{all, list.Number}, table(rows))
		})
	},
}

type listReport struct {
	Revocations uint64 `json:"revocations"`
	File        string `json:"file"`
}

// fleetRevokeCommand replaces `DIR/revocations` with a new list that also has this unit. JSON has `revocations`
// and `file`.
var fleetRevokeCommand = command{
	name: "fleet revoke", operand: "NAME", summary: "shut a unit out of the fleet, by signing a new revocation list", reports: true, required: []string{"dir"},
	examples: []string{"bcdir fleet revoke --dir fleet car-17"},
	define: func(flags *pflag.FlagSet) action {
		return inAuthority(flags, false, func(sh *shell, authority fleet.Authority) error {
			list, err := authority.Revoke(sh.args[0])
			if err != nil {
				return err
			}
			return report(sh, listReport{list.Number, authority.ListPath()}, fmt.Sprintf(
				"%s is revoked in list %d. Give %s to any unit with bcdir fleet load, and it will spread.\n", sh.args[0], list.Number, authority.ListPath()))
		})
	},
}

// fleetLoadCommand puts a [revocation list](security.md#revoking) in force. A list that is older than the one in
// force changes nothing. JSON is as for `fleet revoke`.
var fleetLoadCommand = command{
	name: "fleet load", operand: "FILE|-", summary: "give a revocation list to the running agent, which passes it on", config: true, reports: true,
	examples: []string{"ssh rsu-1 bcdir fleet load - < fleet/revocations"},
	define: plain(func(ctx context.Context, sh *shell) error {
		c, err := sh.load()
		if err != nil {
			return err
		}
		in, err := sh.open(sh.args[0])
		if err != nil {
			return err
		}
		defer in.Close()
		list, err := io.ReadAll(io.LimitReader(in, fleet.MaxListSize+1))
		if err != nil {
			return err
		}
		client := control.Client(c.Socket)
		if _, err := patiently(func() (bool, error) { return true, client.Revoke(ctx, list) }); err != nil {
			return err
		}
		status, err := client.Status(ctx)
		if err != nil || status.Fleet == nil {
			return err
		}
		number := status.Fleet.Revocations
		return report(sh, listReport{number, sh.args[0]}, fmt.Sprintf("List %d is in force.\n", number))
	}),
}
