package trial

import (
	"slices"

	"github.com/bcdir/bcdir/agent"
)

// Path is one path's part in a message, as the node that runs the trial saw it.
type Path struct {
	Address   string `json:"address"`
	Interface string `json:"interface,omitempty"`
	Metered   bool   `json:"metered"`
	Connected bool   `json:"connected"`
	// AirBytes is the UDP payload that this node sent and received on it. It is nil if the connection ended meanwhile.
	AirBytes *int64   `json:"air_bytes"`
	RTT      *float64 `json:"rtt_ms"`
	Rate     *float64 `json:"rate_mbps"`
	Loss     *float64 `json:"loss"`
}

// paths describes each path over a closed window. One free path gets nothing, since the record itself describes it.
func (w *window) paths() (paths []Path) {
	if all := w.last.Paths; len(all) == 1 && !all[0].Metered && len(w.first.Paths) <= 1 {
		return nil
	}
	for _, last := range w.last.Paths {
		var first agent.PathStatus
		if i := slices.IndexFunc(w.first.Paths, func(p agent.PathStatus) bool { return p.Address == last.Address && p.Interface == last.Interface }); i >= 0 {
			first = w.first.Paths[i]
		}
		p := Path{Address: last.Address, Interface: last.Interface, Metered: last.Metered, Connected: last.Connected}
		if last.BytesSent >= first.BytesSent && last.BytesReceived >= first.BytesReceived {
			p.AirBytes = new(int64(last.BytesSent - first.BytesSent + last.BytesReceived - first.BytesReceived))
		}
		if last.Connected {
			p.RTT, p.Rate, p.Loss = rounded(&last.RTTMS), rounded(&last.RateMbps), rounded(&last.Loss)
		}
		paths = append(paths, p)
	}
	return paths
}
