package main

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/config"
	"github.com/bcdir/bcdir/agent/internal/services/hardware"
	"github.com/bcdir/bcdir/agent/internal/syntax/spell"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
)

// parsePaths reads the values of one flag, each HOST:PORT or HOST:PORT@INTERFACE.
func parsePaths(flag string, values []string, metered bool) (paths []agent.Path, err error) {
	for _, value := range values {
		address, device, bound := strings.Cut(strings.TrimSpace(value), "@")
		if bound {
			if err := findInterface(device); err != nil {
				return nil, usagef("--%s %s: %v; for one that comes later, write its [[peer.path]] in the file", flag, value, err)
			}
		}
		paths = append(paths, agent.Path{Address: address, Interface: device, Metered: metered})
	}
	return paths, nil
}

// pathName writes a path as peer add takes it.
func pathName(address, device string) string {
	return strings.TrimSuffix(address+"@"+device, "@")
}

// findInterface takes a name, and suggests another if this system lacks it.
func findInterface(name string) error {
	devices, err := net.Interfaces()
	if err != nil {
		return err
	}
	var names []string
	for _, device := range devices {
		names = append(names, device.Name)
	}
	switch meant := spell.Nearest(name, names); {
	case slices.Contains(names, name):
		return nil
	case meant != "":
		return fmt.Errorf("there is no interface %.40q (did you mean %s?)", name, meant)
	}
	return fmt.Errorf("there is no interface %.40q (this system has %.200s)", name, strings.Join(names, ", "))
}

// examinePaths checks each path in the config, and sends nothing. A peer's one plain address needs no check.
func examinePaths(c *config.Config) (checks []hardware.Check) {
	for _, fault := range c.PathFaults {
		checks = append(checks, hardware.NewCheck("path", "", fault))
	}
	for _, p := range c.Node.Peers {
		for _, path := range config.PathsOf(p) {
			device := path.Interface
			literal, _ := netip.ParseAddrPort(path.Address)
			if _, notIndex := strconv.Atoi(literal.Addr().Zone()); notIndex != nil {
				device = cmp.Or(device, literal.Addr().Zone())
			}
			if device == "" && p.Paths == nil {
				continue
			}
			found := fmt.Sprintf("%s by %s, %s", p.Name, pathName(path.Address, path.Interface), cost(path.Metered))
			check := hardware.NewCheck("path", found, nil)
			if device != "" {
				if err := findInterface(device); err != nil {
					check = hardware.NewCheck("path", "", fmt.Errorf("%s: %w", found, err))
				}
			}
			checks = append(checks, check)
		}
	}
	return checks
}

func cost(metered bool) string {
	if metered {
		return "metered"
	}
	return "free"
}

// showsPaths reports whether a peer's paths say more than its own row does.
func showsPaths(p agent.PeerStatus) bool {
	return len(p.Paths) > 1 || len(p.Paths) == 1 && (p.Paths[0].Metered || p.Paths[0].Interface != "")
}

// formatPaths returns a table after a blank line, or nothing, and the notes that go with it.
func formatPaths(s agent.Status) (text string, notes []string) {
	rows := []string{"PEER\tPATH\tCOST\tCONNECTED\tRTT\tRATE\tLOSS\tSENT\tRECEIVED"}
	for _, p := range s.Peers {
		if !showsPaths(p) {
			continue
		}
		for _, path := range p.Paths {
			name := pathName(path.Address, path.Interface)
			connected, link := formatLink(path.Connected, path.RTTMS, path.RateMbps, path.Loss)
			rows = append(rows, strings.Join([]string{
				p.Name, name, cost(path.Metered), connected, link, units.RoundSize(int64(path.BytesSent)), units.RoundSize(int64(path.BytesReceived)),
			}, "\t"))
			if path.Error != "" && path.Error != p.Error {
				notes = append(notes, fmt.Sprintf("%s by %s: %s", p.Name, name, path.Error))
			}
		}
	}
	if m := s.Metered; m != nil && *m != (agent.MeteredStatus{}) { // the end that listens counts nothing
		notes = append(notes, fmt.Sprintf("Metered paths have carried %s today and %s this month", formatUse(m.DayBytes, m.DailyCap), formatUse(m.MonthBytes, m.MonthlyCap)))
	}
	if len(rows) > 1 {
		text = "\n" + table(rows)
	}
	return text, notes
}

func formatUse(bytes, limit int64) string {
	if limit == 0 {
		return units.RoundSize(bytes)
	}
	return units.RoundSize(bytes) + " of " + units.RoundSize(limit)
}
