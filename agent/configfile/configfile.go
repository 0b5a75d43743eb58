// Package configfile lets a program that embeds package agent use the config file of "bcdir run".
package configfile

import (
	"os"
	"strings"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/config"
)

// Load reads a config file as "bcdir run" does, with the environment's BCDIR_ variables, the private
// key and the enrolment. The result is ready for agent.Start, or for Agent.Reload. It writes nothing.
//
// The keys of the services that "bcdir run" puts around a node are checked, but start nothing. They are
// socket, socket_group, link.segmentation_offload, [log], [radio], [board], [trial], [metrics], [ota]
// and [outbox]. So the node has no local API, log or radio readings unless the program adds them, as by
// Config.Log and Config.Radio. Packages update and outbox take configs of their own.
//
// The warnings name those of the keys that are set, each path that was left out as wrong, and
// a key file that every user can read. The program should show them.
func Load(path string) (node agent.Config, warnings []string, err error) {
	c, err := config.Load(path, os.Environ())
	if err != nil {
		return agent.Config{}, nil, err
	}
	if node, err = c.WithKey(); err != nil {
		return agent.Config{}, nil, err
	}
	if c.StateMTD != "" {
		node.Store = c.Store()
	}
	if keys := c.ServiceKeys(); keys != nil {
		warnings = append(warnings, "these keys have no effect here, since only bcdir run acts on them: "+strings.Join(keys, ", "))
	}
	for _, fault := range c.PathFaults {
		warnings = append(warnings, fault.Error())
	}
	if warning := c.KeyWarning(); warning != "" {
		warnings = append(warnings, warning)
	}
	return node, warnings, nil
}
