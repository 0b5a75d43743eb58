package agent

import (
	"cmp"
	"time"

	"github.com/bcdir/bcdir/agent/internal/peers/roster"
	"github.com/bcdir/bcdir/agent/internal/syntax/pubkey"
)

// Status is a snapshot of a node. Counters start at zero with each Start.
type Status struct {
	Name    string       `json:"name"`
	Listen  string       `json:"listen"`
	UptimeS float64      `json:"uptime_s"`
	Scheme  string       `json:"scheme"`
	Policy  PolicyStatus `json:"policy"`
	Peers   []PeerStatus `json:"peers"`
	// Fleet is nil unless the node is enrolled.
	Fleet *FleetStatus `json:"fleet,omitempty"`
	// Metered is nil unless the node dials a metered path, has a cap, or has counted bytes this month.
	Metered *MeteredStatus `json:"metered,omitempty"`
	// Broadcast is nil until the node has sent or taken symbols by multicast.
	Broadcast *BroadcastStatus `json:"broadcast,omitempty"`
	// Airtime is the share of time for which the node may transmit; zero for no limit.
	Airtime float64 `json:"airtime"`
	// AirtimeUsedS is the air that the node has used while under a limit. AirtimeMeasured says
	// that the radio's driver is counting it. Otherwise it is an estimate that errs high.
	AirtimeUsedS    float64 `json:"airtime_used_s,omitempty"`
	AirtimeMeasured bool    `json:"airtime_measured,omitempty"`
	// RefusedHandshakes counts attempts to connect with a key that is not trusted.
	RefusedHandshakes uint64 `json:"refused_handshakes"`
	// DroppedLogLines counts the lines that bcdir run dropped while its log was blocked.
	DroppedLogLines uint64 `json:"dropped_log_lines"`
	// Warnings name each fault that stops some of the node's work, or that it is working around.
	Warnings []string `json:"warnings"`
}

// FleetStatus describes the node's place in its fleet.
type FleetStatus struct {
	Key  string `json:"key"`
	Name string `json:"name"`
	Role string `json:"role"`
	// Revocations is the number of the list in force.
	Revocations uint64 `json:"revocations"`
	// CurrentRSU is the roadside unit that discovery has chosen, while it is in range.
	CurrentRSU string `json:"current_rsu,omitempty"`
}

// MeteredStatus counts the IP bytes, in both directions, on the metered paths that the node dials.
type MeteredStatus struct {
	DayBytes   int64 `json:"day_bytes"`
	MonthBytes int64 `json:"month_bytes"`
	// The caps are zero if there is none.
	DailyCap   int64 `json:"daily_cap"`
	MonthlyCap int64 `json:"monthly_cap"`
	// Capped says that one is reached, so those paths are closed.
	Capped bool `json:"capped"`
}

// BroadcastStatus counts the symbols that the node has sent, and taken, by multicast.
type BroadcastStatus struct {
	BytesSent     uint64 `json:"bytes_sent"`
	BytesReceived uint64 `json:"bytes_received"`
	// RateMbps is the rate at which it paces them.
	RateMbps float64 `json:"rate_mbps"`
	// Spoiled counts the parts that did not match their hash at a peer, and went again by unicast.
	Spoiled uint64 `json:"spoiled"`
}

// PathStatus describes one way to a peer.
type PathStatus struct {
	// Address is the configured one, or else the connection's far end.
	Address   string `json:"address"`
	Interface string `json:"interface,omitempty"`
	Metered   bool   `json:"metered"`
	// Connected says that it has a connection, and that the peer answers on it.
	Connected bool `json:"connected"`
	// Error is why it has none, if that is known.
	Error string `json:"error,omitempty"`
	// The estimates are zero while it is not connected.
	RTTMS    float64 `json:"rtt_ms"`
	RateMbps float64 `json:"rate_mbps"`
	Loss     float64 `json:"loss"`
	// UDP payload bytes on its present connection.
	BytesSent     uint64 `json:"bytes_sent"`
	BytesReceived uint64 `json:"bytes_received"`
}

// PolicyStatus describes what the bandits have learned.
type PolicyStatus struct {
	// Rounds counts the outcomes learned from, earlier runs included.
	Rounds uint64 `json:"rounds"`
	// SavedRounds counts those that would survive a power cut.
	SavedRounds uint64 `json:"saved_rounds"`
}

// PeerStatus describes one peer and the link to it.
type PeerStatus struct {
	Name string `json:"name"`
	// Connected says that there is a connection, and that the peer answers on it.
	Connected bool `json:"connected"`
	// LastHeardS is how many seconds ago the peer was last heard, or nil if it never was in this run.
	LastHeardS *float64 `json:"last_heard_s"`
	// Role is "obu" or "rsu" for a peer that is enrolled and not pinned.
	Role string `json:"role,omitempty"`
	// Address is the connection's far end, or else the configured address.
	Address string `json:"address"`
	// Error is why the last connection ended or failed, while there is none.
	Error string `json:"error,omitempty"`

	// Paths has the configured ones in their order, and then any that were discovered or that the peer dialled.
	Paths []PathStatus `json:"paths"`

	// The estimates are those of the first path that is connected, a free one if there is one, and otherwise zero.
	RTTMS    float64 `json:"rtt_ms"`
	RateMbps float64 `json:"rate_mbps"`
	Loss     float64 `json:"loss"`
	// The radio's readings are nil when unknown.
	SINRDB *float64 `json:"sinr_db"`
	Load   *float64 `json:"load"`
	// BroadcastLoss is the share of this node's multicast that the peer misses, or nil if that is unknown. At 1 it hears none.
	BroadcastLoss *float64 `json:"broadcast_loss,omitempty"`
	// Context is what the default scheme's bandit last saw, by name, scaled to about -1..1.
	Context map[string]float64 `json:"context,omitempty"`

	// UDP payload bytes on the present connections, QUIC's own included.
	BytesSent     uint64 `json:"bytes_sent"`
	BytesReceived uint64 `json:"bytes_received"`

	Sending   int    `json:"sending"`   // objects under way to the peer
	Delivered uint64 `json:"delivered"` // objects it confirmed
	Missed    uint64 `json:"missed"`    // objects that missed their deadline
	Shed      uint64 `json:"shed"`      // those of them that were left out under overload
	Received  uint64 `json:"received"`  // objects stored from it
	Malformed uint64 `json:"malformed"` // packets from it that were dropped as malformed
}

// PeerStatus reports on one peer, if there is one of that name. CurrentRSU names the roadside
// unit that is in range. Unlike Status, it costs no more on a node that has many peers.
func (a *Agent) PeerStatus(name string) (status PeerStatus, ok bool) {
	if name == CurrentRSU {
		name = a.currentRSU()
	}
	if m := a.roster.Named(name); m != nil {
		status, _ = a.describe(m)
		return status, true
	}
	return status, false
}

// Status reports on the node and its peers.
func (a *Agent) Status() Status {
	s := Status{
		Name: a.config.Name, Listen: a.node.Endpoint.Addr().String(), UptimeS: a.node.Tasks.Now().Seconds(), Scheme: a.config.Scheme,
		Peers: []PeerStatus{}, Airtime: a.duty.InForce(), RefusedHandshakes: a.roster.Refused.Load(), Warnings: a.node.Log.Warnings(),
	}
	used, measured := a.node.Endpoint.AirtimeUsed()
	s.AirtimeUsedS, s.AirtimeMeasured = used.Seconds(), measured
	s.Policy.Rounds, s.Policy.SavedRounds = a.node.Learner.Rounds()
	if own, list := a.roster.Fleet(); own != nil {
		s.Fleet = &FleetStatus{Key: pubkey.Format(own.Fleet), Name: own.Name, Role: own.Role.String(), Revocations: list.Number, CurrentRSU: a.currentRSU()}
	}
	if g := a.sender.Group; g != nil && g.Bytes.Load()+a.node.Overheard.Bytes.Load() > 0 {
		s.Broadcast = &BroadcastStatus{g.Bytes.Load(), a.node.Overheard.Bytes.Load(), g.Rate() / 1e6, g.Spoiled.Load()}
	}
	metered := false
	for _, m := range a.roster.All() {
		status, warnings := a.describe(m)
		s.Peers, s.Warnings = append(s.Peers, status), append(s.Warnings, warnings...)
		metered = metered || m.DialsMetered()
	}
	if c, caps := a.node.Meter.Count(), a.config.Metered; metered || c.Month+caps.Daily+caps.Monthly > 0 {
		s.Metered = &MeteredStatus{c.Day, c.Month, caps.Daily, caps.Monthly, a.node.Meter.Allow() != nil}
	}
	return s
}

// currentRSU is empty while no roadside unit is in range.
func (a *Agent) currentRSU() string {
	if a.sender.Roamer != nil {
		if current, _ := a.sender.Roamer.Current(); current != nil && current.Err() == nil {
			return current.RSU.Name
		}
	}
	return ""
}

// describe also returns what keeps the peer from working, other than being out of range.
func (a *Agent) describe(m *roster.Member) (PeerStatus, []string) {
	r := m.Report()
	s := PeerStatus{
		Name: m.Name, Paths: []PathStatus{}, LastHeardS: known(r.Quiet.Round(time.Millisecond).Seconds(), r.Quiet >= 0),
		Context: r.Context, Sending: int(m.Sending.Load()),
		Delivered: m.Delivered.Load(), Missed: m.Missed.Load(), Shed: m.Shed.Load(), Received: m.Received.Load(), Malformed: m.Malformed.Load(),
	}
	if m.Enrolment != nil {
		s.Role = m.Enrolment.Role.String()
	}
	s.Error, s.BroadcastLoss = words(r.Err), known(a.sender.Group.Loss(m.Peer))
	metered := false // the path whose estimates are the peer's
	for _, p := range r.Paths {
		path := PathStatus{Address: p.Address, Interface: p.Interface, Metered: p.Metered, Error: words(p.Err), BytesSent: p.BytesSent, BytesReceived: p.BytesReceived}
		s.Address, s.BytesSent, s.BytesReceived = cmp.Or(s.Address, p.Address), s.BytesSent+p.BytesSent, s.BytesReceived+p.BytesReceived
		if conn := p.Path.Conn(); conn != nil {
			estimate := conn.Path()
			path.Connected, path.Loss = true, p.Path.Capacity().SeenLoss
			path.RTTMS, path.RateMbps = float64(estimate.RTT.Microseconds())/1e3, estimate.Rate/1e6
			if !s.Connected || metered && !p.Metered {
				reading := a.config.read(conn.RemoteAddr())
				s.Connected, metered, s.Address = true, p.Metered, conn.RemoteAddr().String()
				s.RTTMS, s.RateMbps, s.Loss = path.RTTMS, path.RateMbps, path.Loss
				s.SINRDB, s.Load = known(reading.SINR, reading.HasSINR), known(reading.Load, reading.HasLoad)
			}
		}
		s.Paths = append(s.Paths, path)
	}
	return s, r.Warnings
}

func known(value float64, ok bool) *float64 {
	if !ok {
		return nil
	}
	return &value
}

func words(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
