package peer

import "github.com/bcdir/bcdir/agent/internal/decide/dir"

// twin reports whether two connections have the same two sockets, as when both ends dial. One is enough.
func (p *Path) twin(other *Path) bool {
	return other.device == "" && p.reaches(other.conn.RemoteAddr())
}

// replacedBy settles which of two twins is used: the one that either end calls
// metered, or else the newer, unless it alone is silent.
func (p *Path) replacedBy(newer *Path) bool {
	if p.route.Metered != newer.route.Metered {
		return newer.route.Metered
	}
	return !newer.Silent() || p.Silent()
}

// spareSet says by id which paths give way to a twin.
type spareSet [dir.MaxPaths]bool

// findSpares judges each pair once, so that it leaves a path even if one falls silent meanwhile.
func (b *Bond) findSpares() (spares spareSet) {
	for i, path := range b.paths {
		for _, older := range b.paths[:i] {
			if !spares[older.id] && !spares[path.id] && path.twin(older) {
				spares[older.id] = older.replacedBy(path)
				spares[path.id] = !spares[older.id]
			}
		}
	}
	return spares
}

// spare reports whether the path gives way to a twin. Call it on the loop, or under the peer's lock.
func (p *Path) spare() bool { return p.bond.spares[p.id] }
