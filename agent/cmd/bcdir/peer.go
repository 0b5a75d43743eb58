package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/agent/internal/services/config"
	"github.com/bcdir/bcdir/agent/internal/syntax/pubkey"
)

type listedPeer struct {
	Name  string       `json:"name"`
	Key   string       `json:"key"`
	Paths []listedPath `json:"paths"`
}

type listedPath struct {
	Address   string `json:"address"`
	Interface string `json:"interface,omitempty"`
	Metered   bool   `json:"metered"`
}

// peerListCommand shows the peers in the config, and needs no running agent. To see which are connected, and the
// enrolled units too, use [`status`](#status). JSON has `peers[]`, with `name`, `key` and `paths[]`. A path has
// `address`, `metered`, and `interface` if it is bound to one.
var peerListCommand = command{
	name: "peer list", summary: "show the peers in the config, with their keys and paths", config: true, reports: true,
	examples: []string{"bcdir peer list", "bcdir peer list --json | jq -r '.peers[].name'"},
	define: plain(func(_ context.Context, sh *shell) error {
		c, err := sh.load()
		if err != nil {
			return err
		}
		for _, fault := range c.PathFaults {
			sh.notef("%v", fault)
		}
		peers, rows := []listedPeer{}, []string{"PEER\tKEY\tPATHS"}
		for _, p := range c.Node.Peers {
			listed := listedPeer{p.Name, pubkey.Format(p.Key), []listedPath{}}
			var names []string
			for _, path := range config.PathsOf(p) {
				name := pathName(path.Address, path.Interface)
				if path.Metered {
					name += " (metered)"
				}
				listed.Paths, names = append(listed.Paths, listedPath(path)), append(names, name)
			}
			peers = append(peers, listed)
			rows = append(rows, p.Name+"\t"+listed.Key+"\t"+cmp.Or(oneLine(strings.Join(names, ", ")), "none, so the peer must dial"))
		}
		text := table(rows)
		if len(peers) == 0 {
			text = fmt.Sprintf("%s has no peers; bcdir peer add adds one.\n", sh.configPath)
		}
		if enrolled(c) {
			text += "This node also trusts units of its fleet; bcdir status shows those that it has met.\n"
		}
		return report(sh, struct {
			Peers []listedPeer `json:"peers"`
		}{peers}, text)
	}),
}

// peerRemoveCommand deletes the peer's `[[peer]]` table and its paths. The rest of the file stays byte for byte,
// as does every line that is only a comment. A running agent drops the peer at once. The peer's files stay in the
// inbox, and files queued for it stay in the outbox until you cancel them. A peer that is also enrolled can
// connect until it is [revoked](security.md#revoking). If the name is not in the file, the exit status is 2. JSON
// has `name` and `removed`.
var peerRemoveCommand = command{
	name: "peer remove", operand: "[NAME]", summary: "stop trusting a peer, and take it out of the config", config: true, reports: true,
	examples: []string{"bcdir peer remove --name obu", "bcdir peer remove --config rsu/agent.toml obu"},
	define: func(flags *pflag.FlagSet) action {
		flag := flags.String("name", "", "the peer's `NAME`, which may also be given without the flag")
		return func(ctx context.Context, sh *shell) error {
			if (*flag == "") == (len(sh.args) == 0) {
				return usagef("name one peer, with --name or without; see bcdir help peer remove")
			}
			name := strings.TrimSpace(*flag + strings.Join(sh.args, ""))
			if err := config.RemovePeer(sh.configPath, sh.environ, name); err != nil {
				return err
			}
			text := fmt.Sprintf("Removed %s from %s. %s\n", name, sh.configPath, sh.tellAgent(ctx))
			if c, err := sh.load(); err == nil && enrolled(c) {
				text += "If that unit is enrolled in this node's fleet, it can still connect until bcdir fleet revoke shuts it out.\n"
			}
			return report(sh, struct {
				Name    string `json:"name"`
				Removed bool   `json:"removed"`
			}{name, true}, text)
		}
	},
}

func enrolled(c *config.Config) bool {
	_, err := os.Stat(c.EnrolmentFile())
	return err == nil
}
