// Package admit decides what gets room when not everything can: in the local API's
// spool, in the sender's and the receiver's memory, and on the air. It does no I/O
// and reads no clock.
//
// One rule holds throughout. Order is by deadline, and room is held back or taken
// back for the urgent. When not everything can be on time, as many objects as
// possible are finished, and the rest are shed whole. What has no deadline waits.
package admit

import (
	"math"
	"time"
)

// Never is the deadline of what has none.
const Never = time.Duration(math.MaxInt64)
