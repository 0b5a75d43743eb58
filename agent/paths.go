package agent

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/bcdir/bcdir/agent/internal/edges/socket"
	"github.com/bcdir/bcdir/agent/internal/peers/peer"
)

// MaxPaths is how many paths a node dials to one peer. Discovery may add another.
const MaxPaths = peer.Discovered

// Path is one way to a peer. The node keeps a connection on it.
type Path struct {
	// Address is HOST:PORT.
	Address string
	// Interface, if set, is the network interface to leave by, whatever the routes say. It needs Linux.
	Interface string
	// Metered says that its bytes cost money. It then carries only what a deadline needs.
	Metered bool
}

// Metered is about the metered paths that a node dials, in both directions.
type Metered struct {
	// Bulk lets them carry objects without a deadline, such as updates, while no free path answers.
	Bulk bool
	// Daily and Monthly cap their IP bytes, by the calendar in UTC. Zero is no cap.
	Daily, Monthly int64
}

// paths returns them all, Address first.
func (p Peer) paths() []Path {
	if p.Address == "" {
		return p.Paths
	}
	return append([]Path{{Address: p.Address}}, p.Paths...)
}

func (c Config) targets(p Peer) (targets []peer.Target) {
	for _, path := range p.paths() {
		targets = append(targets, peer.Target{Address: path.Address, Interface: path.Interface, Metered: path.Metered, Bulk: path.Metered && c.Metered.Bulk})
	}
	return targets
}

// syncMeter keeps the count of metered bytes, and warns while it stops any path or cannot be kept.
func (a *Agent) syncMeter() {
	err := a.node.Meter.Sync(false)
	if a.node.Meter.Count().Month == 0 { // storage has a warning of its own
		err = nil
	}
	a.node.Log.Set("the count of metered bytes", err)
	a.node.Log.Set("the data cap", a.node.Meter.Allow())
}

func (a *Agent) saveMeter() error {
	if err := a.node.Meter.Sync(true); err != nil && a.node.Meter.Count().Month > 0 {
		return fmt.Errorf("saving the count of metered bytes: %w", err)
	}
	return nil
}

func (c Config) checkPaths(p Peer) error {
	paths := p.paths()
	if len(paths) > MaxPaths {
		return fmt.Errorf("the peer's %d paths are over the limit of %d", len(paths), MaxPaths)
	}
	own, _, _ := socket.Split(c.Listen)
	local, localErr := netip.ParseAddr(own)
	for i, path := range paths {
		host, port, err := socket.Split(path.Address)
		remote, remoteErr := netip.ParseAddr(host)
		switch {
		case err != nil:
			return err
		case host == "" || port == 0:
			return fmt.Errorf("address %q needs both a host and a port", path.Address)
		case slices.ContainsFunc(paths[:i], func(other Path) bool {
			return socket.Same(other.Address, path.Address) && other.Interface == path.Interface
		}):
			return fmt.Errorf("the path to %s is given twice; remove one, or give each an interface of its own", path.Address)
		case path.Interface != "" && c.Conn != nil:
			return fmt.Errorf("the path to %s has an interface, which Conn leaves no way to choose", path.Address)
		case path.Interface == "" && remoteErr == nil && localErr == nil && !local.IsUnspecified() && local.Unmap().Is4() != remote.Unmap().Is4():
			return fmt.Errorf("%s cannot be reached from listen = %q, which has the other IP version; listen on a port alone, as in :4433", path.Address, c.Listen)
		}
	}
	return nil
}
