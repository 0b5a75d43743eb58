package triallog

import (
	"encoding/json"
	"errors"
	"fmt"
	"unique"

	"github.com/bcdir/bcdir/internal/text"
)

// maxPaths, in one record, is well above what an agent keeps to one peer.
const maxPaths = 16

// Path is one path's part in a message.
type Path struct {
	Address   string `json:"address"`
	Interface string `json:"interface"`
	Metered   bool   `json:"metered"`
	Connected bool   `json:"connected"`
	AirBytes  Value  `json:"air_bytes"`
	RTT       Value  `json:"rtt_ms"`
	Rate      Value  `json:"rate_mbps"`
	Loss      Value  `json:"loss"`
}

// UnmarshalJSON takes a number that is null or left out as unknown.
func (p *Path) UnmarshalJSON(raw []byte) error {
	type plain Path
	*p = Path{AirBytes: nan, RTT: nan, Rate: nan, Loss: nan}
	err := json.Unmarshal(raw, (*plain)(p))
	p.Address, p.Interface = unique.Make(text.Printable(p.Address)).Value(), unique.Make(text.Printable(p.Interface)).Value()
	return err
}

func (m *Message) checkPaths() error {
	if len(m.Paths) > maxPaths {
		return fmt.Errorf("a record has %d paths, and the limit is %d", len(m.Paths), maxPaths)
	}
	for _, p := range m.Paths {
		switch {
		case p.Address == "":
			return errors.New("a path needs address")
		case p.AirBytes < 0 || p.RTT < 0 || p.Rate < 0:
			return errors.New("a path's size, time or rate is negative")
		case p.Loss < 0 || p.Loss > 1:
			return fmt.Errorf("a path's loss is %g: it must be from 0 to 1", p.Loss)
		}
	}
	return nil
}

// pathTotals counts the paths that were connected, and the bytes on the metered ones. Both are unknown for a record without paths.
func (m *Message) pathTotals() (connected, meteredBytes Value) {
	if len(m.Paths) == 0 {
		return nan, nan
	}
	for _, p := range m.Paths {
		if p.Connected {
			connected++
		}
		if p.Metered {
			meteredBytes += p.AirBytes
		}
	}
	return connected, meteredBytes
}
