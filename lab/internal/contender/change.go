package contender

import (
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/internal/variant"
	"github.com/bcdir/bcdir/lab/internal/authors"
)

// change is what may follow one of the agent's schemes after a plus sign, as in "bcdir+no-spare".
type change struct {
	name    string
	variant variant.Change
	apply   func(*agent.Config) // or nil
}

var changes = []change{
	{name: "no-spare", variant: variant.NoSpare},
	{name: "no-eager", variant: variant.NoEager},
	{name: "no-forecast", variant: variant.NoForecast},
	{name: "no-stance", variant: variant.NoStance},
	{name: "no-readings", apply: func(c *agent.Config) { c.Radio = nil }},
	{name: "no-sparse-acks", variant: variant.NoSparseAcks},
	{name: "no-shared-acks", variant: variant.NoSharedAcks},
	{name: "no-tail-polls", variant: variant.NoTailPolls},
	{name: "no-interleaving", variant: variant.NoInterleaving},
	{name: "no-admission", variant: variant.NoAdmission},
	{name: "no-outage-probes", variant: variant.NoOutageProbes},
	{name: "no-turns", apply: func(c *agent.Config) { c.NoTurns = true }},
	{name: "turns", variant: variant.PaperTurns},
}

// splitChanges takes the changes off a scheme's name.
func splitChanges(text string) (scheme string, found []change, err error) {
	names := strings.Split(text, "+")
	for _, name := range names[1:] {
		i := slices.IndexFunc(changes, func(c change) bool { return c.name == name })
		if i < 0 {
			var known []string
			for _, c := range changes {
				known = append(known, c.name)
			}
			return "", nil, fmt.Errorf("scheme %q has the unknown change %q; use %s", text, name, strings.Join(known, ", "))
		}
		found = append(found, changes[i])
	}
	return names[0], found, nil
}

// vary applies the changes to a node that has yet to start.
func (s shipping) vary(config *agent.Config, conn net.PacketConn) {
	socket := variant.Socket{PacketConn: conn}
	for _, c := range s.changes {
		if socket.Change |= c.variant; c.apply != nil {
			c.apply(config)
		}
	}
	if s.authors {
		socket.Controller = authors.NewController
	}
	if config.Conn = conn; socket.Change != 0 || s.authors {
		config.Conn = socket
	}
}
