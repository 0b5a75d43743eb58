package peer

import (
	"fmt"
	"net"
	"time"

	"github.com/bcdir/bcdir/agent/link"
)

const (
	// A second new connection within clashWindow is held off while the present one answers.
	clashWindow = 10 * time.Second
	// cloneMemory is how long the warning outlasts the last sign of a clone.
	cloneMemory = 30 * time.Second
	// ErrCloned is what the unit that is held off is told.
	ErrCloned link.ClosedError = "another unit with this key is connected"
)

// clones notices two units that run with one key, as from a copied SD card. Each
// would displace the other's connection for ever. A unit that only restarted is
// told apart because its old connection never answers again.
type clones struct {
	clashAt   time.Duration // when a connection last came beside one that seemed alive
	clashed   bool
	refusedBy *Path // the connection that the latest was held off for
	warning   error
	warnedAt  time.Duration
}

// admit reports whether a new connection from an address may replace the present one, which seems alive.
func (c *clones) admit(now time.Duration, present *Path, from net.Addr) bool {
	since := now - c.clashAt
	again := c.clashed && since < clashWindow
	if c.clashed, c.clashAt = true, now; !again {
		return true
	}
	if c.refusedBy == present && present.conn.AnsweredWithin(since-present.conn.Path().MinRTT/2) {
		c.warning, c.warnedAt = fmt.Errorf("two units have this peer's key, at %s and %s, and only one is served; delete the key on one, and pin or enrol its new key",
			present.conn.RemoteAddr(), from), now
	}
	c.refusedBy = present
	present.conn.Probe()
	return false
}

func (c *clones) fault(now time.Duration) error {
	if now-c.warnedAt > cloneMemory {
		return nil
	}
	return c.warning
}
