package main

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"fmt"
	"strings"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/config"
	"github.com/bcdir/bcdir/agent/internal/services/control"
	"github.com/bcdir/bcdir/agent/internal/syntax/pubkey"
)

// initCommand writes `DIR/agent.toml` and `DIR/agent.key`, and prints the public key. The config puts the state,
// the socket and the inbox under `DIR` too. The command never replaces a file. It writes whichever of the two is
// missing, and exits with 2 if both exist. JSON has `config`, `key`, `wrote_config` and `wrote_key`.
var initCommand = command{
	name: "init", summary: "write a new node's config and key", reports: true,
	required: []string{"dir", "name", "listen"},
	examples: []string{"bcdir init --dir /data/bcdir --name rsu --listen :4433"},
	define: func(flags *pflag.FlagSet) action {
		dir := flags.String("dir", "", "the `DIR` for the config, key, state, socket and inbox")
		name := flags.String("name", "", "the node's `NAME` in its own status")
		listen := flags.String("listen", "", "the UDP `HOST:PORT` to listen on; :4433 takes every address")
		return func(_ context.Context, sh *shell) error {
			s, err := config.Init(*dir, *name, *listen)
			if err != nil {
				return err
			}
			did := fmt.Sprintf("Wrote %s and a new key.", s.Config)
			if !s.WroteKey {
				did = fmt.Sprintf("Wrote %s, and kept the key that was there.", s.Config)
			} else if !s.WroteConfig {
				did = fmt.Sprintf("Kept %s as it was, name and address included, and wrote a new key.", s.Config)
			}
			return report(sh, s, fmt.Sprintf("%s Give each peer its public half, with bcdir peer add:\n%s\n", did, s.Key))
		}
	},
}

// idCommand prints the public key and nothing else, so a script can pass it on. JSON has `name` and `key`.
var idCommand = command{
	name: "id", summary: "print the node's public key", config: true, reports: true,
	examples: []string{"bcdir id --config rsu/agent.toml"},
	define: plain(func(_ context.Context, sh *shell) error {
		node, err := sh.loadWithKey()
		if node.Key == nil { // the key is needed to mend any other fault
			return err
		}
		key := pubkey.Format(node.Key.Public().(ed25519.PublicKey))
		return report(sh, map[string]string{"name": node.Name, "key": key}, key+"\n")
	}),
}

// peerAddCommand pins another node's key: it appends a `[[peer]]` table to the config, if the result is valid, and
// keeps the rest of the file byte for byte. A running agent takes the peer up at once. Adding the same peer again
// changes nothing. To change a peer, remove it and add it again, or edit the file and send the agent SIGHUP. JSON
// has `name` and `added`.
//
// Each `--address` or `--metered` is one [path](network.md#radio-and-cellular-together), up to 4 in all. An
// interface named after `@` must exist. To give the file's last peer another path, repeat its command with the new
// flag added. For any other peer, edit the file.
var peerAddCommand = command{
	name: "peer add", summary: "make another node a peer, by trusting its key", config: true, reports: true,
	required: []string{"name", "key"},
	examples: []string{
		`bcdir peer add --config rsu/agent.toml --name obu --key "$(bcdir id --config obu/agent.toml)"`,
		`bcdir peer add --name rsu --key "$RSU_KEY" --address '[fe80::1%wlan0]:4433'`,
		`bcdir peer add --name rsu --key "$RSU_KEY" --address '[fe80::1%wlan0]:4433' --metered depot.example:4433@wwan0`,
	},
	define: func(flags *pflag.FlagSet) action {
		name := flags.String("name", "", "the peer's `NAME` on this node, and its folder in the inbox")
		key := flags.String("key", "", "the public `KEY` that bcdir id prints on the peer")
		addresses := flags.StringArray("address", nil, "keep a connection to the peer at `HOST:PORT`; repeat the flag for more paths; with none, wait for the peer")
		metered := flags.StringArray("metered", nil, "as --address, for a `HOST:PORT` whose bytes cost money; add @INTERFACE to either to bind the path to an interface")
		flags.Lookup("address").DefValue, flags.Lookup("metered").DefValue = "", ""
		return func(ctx context.Context, sh *shell) (err error) {
			free, freeErr := parsePaths("address", *addresses, false)
			paid, paidErr := parsePaths("metered", *metered, true)
			if err := cmp.Or(freeErr, paidErr); err != nil {
				return err
			}
			p := agent.Peer{Name: strings.TrimSpace(*name), Paths: append(free, paid...)}
			if len(free) == 1 && free[0].Interface == "" && free[0].Address != "" {
				p.Address, p.Paths = free[0].Address, paid
			}
			if p.Key, err = pubkey.Parse(*key); err != nil {
				return usagef("--key: %v", err)
			}
			added, err := config.AddPeer(sh.configPath, sh.environ, p)
			if err != nil {
				return err
			}
			text := fmt.Sprintf("Added %s to %s. %s\n", p.Name, sh.configPath, sh.tellAgent(ctx))
			if !added {
				text = fmt.Sprintf("%s already has %s.\n", sh.configPath, p.Name)
			}
			return report(sh, struct {
				Name  string `json:"name"`
				Added bool   `json:"added"`
			}{p.Name, added}, text)
		}
	},
}

// checkCommand validates the config, the environment and the key, and prints every setting in force, as TOML or
// JSON. A path that the agent would [leave out](network.md#a-path-that-is-wrong) is an error here.
var checkCommand = command{
	name: "check", summary: "validate the config and key, and print every setting", config: true, reports: true,
	examples: []string{"bcdir check --config rsu/agent.toml", "BCDIR_LOG_LEVEL=debug bcdir check --json"},
	define: plain(func(_ context.Context, sh *shell) error {
		c, err := sh.load()
		if err != nil {
			return err
		}
		if _, err := sh.settingsToRun(c); err != nil {
			return err
		}
		if warning := c.KeyWarning(); warning != "" {
			sh.notef("%s", warning)
		}
		if err := c.PathErr(); err != nil {
			return err
		}
		return report(sh, c, c.TOML())
	}),
}

func (sh *shell) loadWithKey() (agent.Config, error) {
	c, err := sh.load()
	if err != nil {
		return agent.Config{}, err
	}
	return c.WithKey()
}

// settingsToRun reads the key, and checks what the config asks of this system.
func (sh *shell) settingsToRun(c *config.Config) (agent.Config, error) {
	node, err := c.WithKey()
	if err != nil {
		return node, err
	}
	if _, err := control.LookupGroup(c.SocketGroup); err != nil {
		return node, &config.Error{Where: sh.configPath, Err: err}
	}
	return node, nil
}
