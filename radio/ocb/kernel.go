package ocb

import (
	"net/netip"
	"time"
)

// kernel is all that this package asks of Linux. Tests put a fake behind it.
type kernel interface {
	// find fails with ErrAbsent if there is no such interface.
	find(name string) (link, error)
	capabilities(l link, frequency int) (capabilities, error)
	setUp(l link, up bool) error
	setOCB(l link) error
	setPower(l link, dBm int) error
	join(l link, frequency, width int) error
	leave(l link) error
	stations(l link) (map[mac]station, error)
	survey(l link) (survey, error)
	neighbours(l link) (map[netip.Addr]mac, error)
	close()
}

// link is the state of a wireless interface.
type link struct {
	name             string
	index, phy       uint32
	up, ocb          bool
	frequency, width int  // MHz; zero until it has joined
	power            *int // dBm
}

type mac [6]byte

type station struct {
	signal int           // dBm
	silent time.Duration // since it was last heard
	sending
}

// sending is the driver's account of the frames to a station.
type sending struct {
	packets, retries uint32
	counted          bool  // whether those are known
	bitrate          int64 // bit/s; zero if unknown
}

// survey is the driver's account of the channel in use.
type survey struct {
	noise       int // dBm; zero if unknown
	total, busy uint64
	sending     time.Duration // for which the radio has transmitted; zero if unknown
	timed       bool          // whether total and busy, in ms, are known
}
