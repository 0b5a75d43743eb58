package main

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/cmd/bcdir-mqtt/internal/bridge"
	"github.com/bcdir/bcdir/agent/internal/services/config"
	"github.com/bcdir/bcdir/agent/internal/services/control"
)

const statusTimeout = time.Second

// checkDestination refuses a destination that the node cannot have. A fleet's peers are in no config, and
// only a running agent says whether it is in a fleet. So otherwise a name passes, and the log tells if it is unknown.
func checkDestination(ctx context.Context, c bridge.Config, node *config.Config) error {
	q := control.Request{To: c.To}
	switch {
	case c.To == "":
		return nil
	case c.To == agent.All, c.To == agent.CurrentRSU:
		return q.Admit(node.Node, nil, 0)
	case strings.HasPrefix(c.To, "@"):
		return fmt.Errorf("%q is neither a peer's name, %s nor %s", c.To, agent.CurrentRSU, agent.All)
	}
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	status, err := c.Agent.Status(ctx)
	if err != nil || status.Fleet != nil {
		return nil
	}
	var names []string
	for _, p := range status.Peers {
		names = append(names, p.Name)
	}
	return q.Admit(node.Node, names, 0)
}
