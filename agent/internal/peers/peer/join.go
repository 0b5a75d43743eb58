package peer

import (
	"slices"

	"github.com/bcdir/bcdir/agent/internal/decide/dir"
	"github.com/bcdir/bcdir/agent/link"
)

// Discovered is the number of the path that discovery dials. Configured ones are below it.
const Discovered = dir.MaxPaths/2 - 1

// Add makes a connection one of the peer's paths, in place of any that it
// outdates. One from a second unit with the peer's key is closed instead.
func (p *Peer) Add(conn *link.Conn, dialled bool) *Path { return p.add(newPath(p, conn, dialled)) }

func (p *Peer) add(path *Path) *Path {
	if !p.call(func() { p.join(path) }) {
		path.end(errStopping)
	}
	return path
}

func (p *Peer) join(path *Path) {
	outdated := slices.DeleteFunc(slices.Clone(p.paths), func(old *Path) bool { return !path.outdates(old) })
	if path.route.Number > Discovered {
		path.end(link.ClosedError("too many paths"))
		return
	} else if !p.genuine(path, outdated) {
		path.end(ErrCloned)
		return
	}
	// Whoever waits for a path must not find the peer without one meanwhile.
	p.mu.Lock()
	for _, old := range outdated {
		p.unlist(old)
	}
	if i := slices.IndexFunc(p.paths, func(other *Path) bool { return other.run != 0 }); i >= 0 {
		p.paths[i].bond.attach(path)
	} else {
		newBond(p, path.run != 0).attach(path)
	}
	p.paths = append(p.paths, path)
	p.mu.Unlock()
	for _, old := range outdated {
		p.retire(old, errReplaced)
	}
	p.update(func() {})
	p.node.Tasks.Go(path.streams.accept)
}

// outdates reports whether old is from another run of the peer, or else has this path's place.
// A peer that does not bond has one place for what each end dials.
func (p *Path) outdates(old *Path) bool {
	return old.run != p.run || old.dialled == p.dialled && (p.run == 0 || old.route.Number == p.route.Number)
}

// genuine reports whether a new path may replace others that may be from another unit.
func (p *Peer) genuine(path *Path, outdated []*Path) (admitted bool) {
	for _, old := range outdated {
		redialled := path.dialled && old.dialled && (path.run == 0 || old.route.Number == path.route.Number)
		if !redialled && (path.run == 0 || old.run != path.run) && !old.Silent() {
			p.update(func() { admitted = p.clones.admit(p.node.Tasks.Now(), old, path.conn.RemoteAddr()) })
			return admitted
		}
	}
	return true
}

func (p *Peer) remove(path *Path, cause error) {
	path.close(cause)
	p.mu.Lock()
	p.unlist(path)
	p.mu.Unlock()
	p.retire(path, cause)
}

// unlist takes a path out of the peer and its bond. The caller holds mu.
func (p *Peer) unlist(path *Path) {
	is := func(other *Path) bool { return other == path }
	p.paths, path.bond.paths = slices.DeleteFunc(p.paths, is), slices.DeleteFunc(path.bond.paths, is)
	path.bond.detach(path)
}

// retire ends a path that is no longer listed, and its bond if it was the last.
func (p *Peer) retire(path *Path, cause error) {
	path.close(cause)
	p.update(func() {
		now := p.node.Tasks.Now()
		if p.err, p.errAt, p.leftAt = path.conn.Err(), now, now; path.conn.Confirmed() {
			p.heardAt = max(p.heardAt, now-path.conn.Quiet())
		}
	})
	if len(path.bond.paths) == 0 {
		path.bond.close()
	}
	path.end(cause)
}
